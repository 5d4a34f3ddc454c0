"""Tests reading the Matroska variants that RFC 9559 allows and that other muxers write."""

import os
import struct
import subprocess
import warnings
import zlib
from pathlib import Path

import numpy as np
import pictures
import pytest
import videos
from videos import block, element, encoding, laced, matroska, track

import gpucodec
from gpucodec.formats.video import cues, ebml, tags

FRAMES = [pictures.noise(16, 16, seed) for seed in range(6)]
CODED = [videos.labelled(gpucodec.encode(f, profile="fast"), n) for n, f in enumerate(FRAMES)]
PADDED = [frame.ljust(max(map(len, CODED)), b"\0") for frame in CODED]
BITMAP = element(0x63A2, struct.pack("<IiiHH4s20x", 40, 16, 16, 1, 24, b"MJPG"))


def encoded(*encodings):
    return track(1, more=element(0x6D80, *encodings))


def grouped(number, frame):
    return element(0xA0, block(1, 100 * number, frame, 0, 0xA1), element(0x9B, 100))


VARIANTS = {
    "tracks last": lambda: matroska(CODED, tracks_last=True),
    "unknown sizes": lambda: matroska(CODED, is_open=True, after=videos.tag(b"ENCODER")),
    "padding": lambda: matroska(CODED, before=element(0xEC, bytes(300))) + element(0xEC, bytes(9)),
    "as AVI names it": lambda: matroska(CODED, tracks=track(1, b"V_MS/VFW/FOURCC", BITMAP)),
    "no frame time": lambda: matroska(CODED, tracks=track(1, period=0)),
    "a large track number": lambda: matroska(
        [], tracks=track(300), blocks=[block(300, 100 * n, f) for n, f in enumerate(CODED)]
    ),
    "block groups": lambda: matroska([], blocks=[grouped(*pair) for pair in enumerate(CODED)]),
    "Xiph lacing": lambda: matroska([], blocks=[laced(CODED, "xiph")]),
    "EBML lacing": lambda: matroska([], blocks=[laced(CODED, "ebml")]),
    "fixed lacing": lambda: matroska([], blocks=[laced(PADDED, "fixed")]),
    "zlib": lambda: matroska(list(map(zlib.compress, CODED)), tracks=encoded(encoding(0))),
    "stripped, then zlib": lambda: matroska(
        [zlib.compress(frame[3:]) for frame in CODED],
        tracks=encoded(encoding(3, b"\xff\xd8\xff"), encoding(0, order=1)),
    ),
    "joined by cat": lambda: matroska(CODED[:2]) + matroska(CODED[2:], is_open=True),
}


def check_reads(path, kept):
    with warnings.catch_warnings(action="error"), gpucodec.VideoReader(path) as video:
        assert np.array_equal(list(video), [FRAMES[n] for n in kept])
        assert video.fps == pytest.approx(10)


def record(path="a.mkv"):
    with gpucodec.VideoWriter(path, fps=10, profile="fast") as video:
        video.extend(FRAMES)
    return Path(path).read_bytes()


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_matroska_variant_is_decoded_and_allows_rm(run, variant):
    Path("a.mkv").write_bytes(VARIANTS[variant]())
    check_reads("a.mkv", range(6))
    assert " 6\n" in run("decode", "a.mkv", "--rm").stdout.partition("decoded")[2][:9]
    assert os.listdir() == ["a"] and len(os.listdir("a")) == 6


EXTRAS = {
    "sound track": {"sound": bytes(99)},
    "attachments": {"after": videos.attachment(CODED[0])},
    "chapters": {"after": element(0x1043A770, element(0x45B9))},
    "tags": {"after": videos.tag(b"COPYRIGHT")},
    "title": {"info": element(0x7BA9, b"Dawn")},
    "unknown kind": {"after": element(0x1F00F00F, b"new")},
    "promises more": {"info": element(0x4489, struct.pack(">f", 900))},
    "video track": {"second_track": [CODED[0].replace(b"gpucodec", b"somebody")]},
}


@pytest.mark.parametrize("extra", EXTRAS)
def test_unrestored_content_is_reported_and_blocks_rm(run, extra):
    Path("a.mkv").write_bytes(matroska(CODED, **EXTRAS[extra]))
    check_reads("a.mkv", range(6))
    run("verify", "a.mkv")
    assert extra in run("decode", "a.mkv").stdout
    assert extra in run("decode", "a.mkv", "--rm", status=1).stderr
    assert Path("a.mkv").exists() and len(os.listdir("a")) == 6


def test_second_track_and_repeated_frame_names_get_separate_folders(run):
    named = [videos.labelled(frame, n % 2, f"{n % 2}.hdr") for n, frame in enumerate(CODED)]
    Path("a.mkv").write_bytes(matroska(named[:4], second_track=named[4:]))
    with pytest.warns(RuntimeWarning, match="2 tracks"):
        gpucodec.VideoReader("a.mkv").close()
    run("decode", "a.mkv", "--rm")
    paths = [f"a/{folder}/{n}.hdr" for folder in ("", "take2", "track2") for n in range(2)]
    assert np.array_equal([gpucodec.read_hdr(path).rgbe for path in paths], FRAMES)


def test_encrypted_video_fails_verification_and_is_not_overwritten(run):
    Path("in").mkdir()
    Path("in/a.mkv").write_bytes(data := matroska(CODED, tracks=encoded(encoding(0, kind=1))))
    assert "encrypted" in run("verify", "in", status=1).stderr
    gpucodec.write_hdr("f.hdr", FRAMES[0])
    run("encode", "f.hdr", "-o", "in/a.mkv", "--force", status=1)
    assert Path("in/a.mkv").read_bytes() == data


@pytest.mark.parametrize("lost", [0, 3, 5])
def test_frame_corrupted_into_a_void_element_is_recovered_and_reported(run, lost):
    blocks = [block(1, 100 * n, f, tag=0xEC if n == lost else 0xA3) for n, f in enumerate(CODED)]
    Path("a.mkv").write_bytes(matroska([], blocks=blocks, sound=bytes(9)))
    assert "damaged" in run("decode", "a.mkv", status=1).stderr
    assert len(os.listdir("a")) == 6


@pytest.mark.parametrize("lost", [0, 3, 5])
def test_zeroed_frame_is_reported_missing(run, lost):
    data = bytearray(record())
    starts = [at for at in range(len(data)) if data.startswith(b"\xff\xd8\xff\xe0", at)]
    start = starts[lost]
    size = len(videos.jpeg_at(bytes(data), start))
    data[start - 7], data[start : start + size] = 0xEC, bytes(size)
    Path("a.mkv").write_bytes(data)
    assert f"missing: {lost}" in run("decode", "a.mkv", "--rm", status=1).stderr


def test_gap_in_timestamps_and_frame_numbers_is_reported_as_lost_frames(run):
    blocks = [block(1, 100 * n, CODED[n]) for n in (0, 1, 4, 5)]
    Path("a.mkv").write_bytes(matroska([], blocks=blocks))
    assert "missing: 2 to 3" in run("verify", "a.mkv", status=1).stderr


PROGRAMS = {
    "mkvmerge -q -o b.mkv a.mkv": range(6),
    "mkvmerge -q -o b.mkv --compression 0:zlib --engage no_simpleblocks a.mkv": range(6),
    "mkvmerge -q -o b.mkv a.mkv + a.mkv": [*range(6)] * 2,
    "mkvmerge -q -o b.mkv --split parts-frames:1-3,+5-7 a.mkv": [0, 1, 4, 5],
    "mkvmerge -q -o c.mkv --split timestamps:300ms --link a.mkv && mv c-002.mkv b.mkv": [3, 4, 5],
    "mkvpropedit -q a.mkv -e track:1 -s flag-default=0 --add-track-statistics-tags"
    " && mv a.mkv b.mkv": range(6),
    "ffmpeg -v error -i a.mkv -c copy -f matroska - >b.mkv": range(6),
    "ffmpeg -v error -ss 0.2 -copyts -i a.mkv -frames 3 -c copy b.mkv": [2, 3, 4],
    "ffmpeg -v error -i a.mkv -c copy c.mov && mkvmerge -q -o b.mkv c.mov": range(6),
    "gst-launch-1.0 -q filesrc location=a.mkv ! matroskademux ! matroskamux"
    " ! filesink location=b.mkv": range(6),
    "gst-launch-1.0 -q filesrc location=a.mkv ! matroskademux ! matroskamux streamable=true"
    " ! filesink location=b.mkv": range(6),
}


@pytest.mark.parametrize("command", PROGRAMS)
def test_lossless_remux_trim_or_concatenation_is_not_damage(run, need, command):
    for program in {step.split()[0] for step in command.split("&&")}:
        need(program=program)
    if "gst-launch" in command:
        need(gstreamer_element="matroskamux")
    record()
    subprocess.run(command, shell=True, check=True)
    check_reads("b.mkv", PROGRAMS[command])
    run("decode", "b.mkv", "--rm")
    assert len(list(Path("b").rglob("*.hdr"))) == len(PROGRAMS[command])


def test_seek_head_lists_every_element_except_clusters(run):
    data = record()
    document = ebml.Document(lambda at, size: data[at : at + size], len(data))
    segment = document.element_at(document.element_at(0).end)
    head, *others = document.children(segment)
    seeks = map(document.fields, document.all(head, tags.SEEK))
    listed = {seek.number(tags.SEEK_ID): seek.number(tags.SEEK_POSITION) for seek in seeks}
    assert listed == {e.tag: e.at - segment.start for e in others if e.tag != tags.CLUSTER}


def test_the_quick_parser_of_cues_agrees_with_the_general_one():
    def point(time, cluster):
        place = ebml.element(tags.CUE_TRACK, 1), ebml.element(tags.CUE_CLUSTER, cluster)
        parts = ebml.element(tags.CUE_TIME, time), ebml.element(tags.CUE_TRACK_POSITIONS, *place)
        return ebml.element(tags.CUE_POINT, *parts)

    data = b"".join(point(0xBBB3 << shift >> 16, 0x0AF7 << shift) for shift in range(0, 48, 5))
    data += point(2**50, 2**60) * 3
    assert cues._simple_cue_points(data, 1).tolist() == cues._cue_points(data, 1).tolist() != []
    assert cues._simple_cue_points(data, 2) is None
    random = np.random.default_rng(0)
    for changed in (pictures.flipped(data, random) for _ in range(500)):
        quick = cues._simple_cue_points(changed, 1)
        assert quick is None or np.array_equal(quick, cues._cue_points(changed, 1))
