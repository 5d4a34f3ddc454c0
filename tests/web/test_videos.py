"""Tests the module's `openVideo` under Node, against the Python package."""

import functools
import hashlib
import io
import json
import subprocess
import warnings
from pathlib import Path

import episodes
import numpy as np
import pictures
import pytest
import videos
from test_matroska import CODED, EXTRAS, PROGRAMS, VARIANTS, encoded

import gpucodec
from gpucodec.formats.video.muxer import Muxer, frame_rate

pytestmark = pytest.mark.web
CLUSTER = videos.CLUSTER.to_bytes(4)
DAMAGED = "DamagedError"
GOLDEN = Path(__file__).parents[1] / "golden"
COPIES = [
    *PROGRAMS,
    "mkvmerge -q -o b.mkv --cues 0:none --cluster-length 2 a.mkv",
    "mkvmerge -q -o b.mkv --engage no_cue_relative_position a.mkv",
    "mkvmerge -q -o b.mkv --clusters-in-meta-seek --timestamp-scale 1000 a.mkv",
    "ffmpeg -v error -f lavfi -i sine=d=1 -i a.mkv -map 0 -map 1 -c:v copy -c:a flac b.mkv",
    "ffmpeg -v error -f lavfi -i sine=d=1 -c:a ac3 s.mka && mkvmerge -q -o b.mkv s.mka a.mkv",
    "ffmpeg -v error -i a.mkv -c copy -live 1 b.mkv",
    "ffmpeg -v error -i a.mkv -c copy -reserve_index_space 500 b.mkv",
    "ffmpeg -v error -stream_loop 2 -i a.mkv -c copy b.mkv",
    "ffmpeg -v error -i a.mkv -c copy -bsf:v noise=drop='eq(n\\,2)' b.mkv",
    "cat a.mkv a.mkv >b.mkv",
]


@pytest.fixture
def read(report_on):
    return functools.partial(report_on, "read_video.mjs")


def digest(data):
    return hashlib.sha256(data).hexdigest()


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except gpucodec.Error as error:
        return type(error).__name__


def read_in_python(data):
    def contents():
        with warnings.catch_warnings(action="ignore"):
            video = gpucodec.VideoReader(io.BytesIO(data), threads=1)
            frames = [outcome(lambda n: digest(video.raw(n)), n) for n in range(len(video))]
            return {
                "frames": frames,
                "metadata": outcome(lambda: video.metadata or {}),
            }

    return outcome(contents)


def recorded(frames, **options):
    """Returns a recording before and after it is finished."""
    with gpucodec.VideoWriter(file := io.BytesIO(), fps=10, threads=1, **options) as video:
        for frame in frames:
            video.write(frame)
        unfinished = file.getvalue()
    return unfinished, file.getvalue()


def small_frames(count=6):
    return [pictures.noise(3, 4, seed) for seed in range(count)]


def remuxed(command, data, need):
    for program in {step.split()[0] for step in command.split("&&")}:
        need(program=program)
    if "gst-launch" in command:
        need(gstreamer_element="matroskamux")
    for path in Path().glob("*.m[ko][vab]"):
        path.unlink()
    Path("a.mkv").write_bytes(data)
    subprocess.run(command, shell=True, check=True, stdin=subprocess.DEVNULL)
    return Path("b.mkv").read_bytes()


def test_every_variant_of_matroska_agrees_with_python(read):
    files = [make() for make in VARIANTS.values()]
    files += [videos.matroska(CODED, **extra) for extra in EXTRAS.values()]
    files += [path.read_bytes() for path in sorted(GOLDEN.glob("*.mkv"))]
    files += recorded(small_frames(), profile="fast")
    for kept in ([0, 1, 4, 5], [3, 4], [0, 1, 5, 3, 4], [0, 4, 2], [0, 2, 4]):
        files.append(videos.matroska([CODED[n] for n in kept]))
        files.append(videos.matroska([], blocks=[videos.block(1, 100 * n, CODED[n]) for n in kept]))
    foreign = [frame.replace(b"gpucodec", b"somebody") for frame in CODED]
    files.append(videos.matroska(foreign, second_track=CODED))
    files.append(videos.matroska(CODED, tracks=encoded(videos.encoding(0, kind=1))))
    files.append(videos.matroska([bytes(99)], tracks=videos.track(1, b"V_VP9")))
    files += [CODED[0], b""]
    for number, (data, actual) in enumerate(zip(files, read(files), strict=True)):
        assert actual == read_in_python(data), number
    assert read([videos.matroska(foreign)]) == ["NoHdrLayerError"]


@pytest.mark.parametrize("command", COPIES)
def test_copies_cuts_and_joins_agree_with_python(read, run, need, command):
    originals = [recorded(small_frames(), profile="fast")[1]]
    if "c.mov" not in command:  # QuickTime refuses equal times
        originals.append(episodes.record(io.BytesIO()).getvalue())
    files = [remuxed(command, data, need) for data in originals]
    expected = list(map(read_in_python, files))
    assert len(expected[0]["frames"]) >= 3 and read(files) == expected


def test_an_episode_gives_its_values_times_and_metadata(node):
    frame = episodes.frame(4)
    script = f"""
        const video = await openVideo(bytes);
        assert.deepEqual(video.metadata, {json.dumps(episodes.METADATA)});
        for (const [number, time] of {list(map(str, episodes.TIMES))}.entries())
          assert.equal((await video.frame(number)).timeNs, BigInt(time));
        const frame = await video.frame(4);
        assert.deepEqual([frame.seconds, frame.metadata], [1.5, {{step: 4}}]);
        assert.deepEqual(frame.arrays.map(({{name, kind, shape}}) => [name, kind, shape]), [
          ["depth", "picture", [24, 32]], ["rgb", "bytes", [{len(frame["rgb"])}]],
          ["pose", "small array", [4, 4]], ["reward", "small array", []]]);
        const valuesOf = (name) => frame.decode({{name}}).data;
        assert.deepEqual(valuesOf("rgb"), Uint8Array.from({list(frame["rgb"])}));
        assert.deepEqual(valuesOf("pose"), Float64Array.from({frame["pose"].ravel().tolist()}));
        assert.deepEqual(valuesOf("reward"), Float32Array.of(4));
    """
    node(script, episodes.record(io.BytesIO()).getvalue())


def test_changed_metadata_is_damage_and_a_recording_may_have_no_frame(read):
    data = episodes.record(io.BytesIO()).getvalue()
    files = [data.replace(b"pour", b"poor"), data.replace(b"_METADATA", b"_METADATE")]
    files.append(recorded([], metadata=episodes.METADATA)[0])
    actual = read(files)
    assert [each["metadata"] for each in actual] == [DAMAGED, DAMAGED, episodes.METADATA]
    assert [len(set(each["frames"])) for each in actual] == [7, 7, 0]
    assert actual == list(map(read_in_python, files))


def test_a_video_that_is_stored_as_a_value_never_gives_frames(read):
    inner = recorded([pictures.noise(30, 30, n) for n in range(9)], profile="fast")[1]
    frames = [{"a": np.full((20, 20), n, "u2"), "clip": inner} for n in range(3)]
    data = recorded(frames)[0]
    first, second, third = read_in_python(data)["frames"]
    inner_at = data.rindex(inner)
    ends = [inner_at + at for at in range(len(inner) + 1) if inner[at : at + 4] in (CLUSTER, b"")]
    torn = read([data[:end] for end in ends])
    assert [each["frames"] for each in torn] == [[first, second]] * 10
    at = data.index(CLUSTER, data.index(inner) + len(inner))
    (broken,) = read([data[:at] + bytes(30) + data[at + 30 :]])
    assert broken["frames"] == [first, DAMAGED, third]


@pytest.fixture(
    params=[
        "unfinished",
        "finished",
        "episode",
        "episode: ffmpeg -v error -i a.mkv -c copy b.mkv",
        "ffmpeg -v error -i a.mkv -c copy b.mkv",
        "ffmpeg -v error -i a.mkv -ss 0.1 -c copy -cluster_time_limit 100 -live 1 b.mkv",
        "mkvmerge -q -o b.mkv --cluster-length 2 a.mkv + a.mkv",
    ]
)
def video(request, run, need):
    """Gives a video's bytes, and its frames."""
    unfinished, finished = recorded(small_frames(4), profile="fast")
    episode = episodes.record(io.BytesIO(), range(1, 6)).getvalue()
    ours = {"unfinished": unfinished, "finished": finished, "episode": episode}
    source, _, command = request.param.rpartition(": ")
    data = ours.get(command) or remuxed(command, ours[source or "finished"], need)
    reader = gpucodec.VideoReader(io.BytesIO(data))
    return data, list(map(reader.raw, range(len(reader))))


def test_no_flipped_bit_gives_another_frame_or_hides_one(node, video):
    data, frames = video
    script = f"""
        const frames = {[frame.hex() for frame in frames]}.map((hex) => Buffer.from(hex, "hex"));
        const isInside = new Uint8Array(bytes.length);
        for (let from = 0, n = 0; n < frames.length; from += frames[n++].length)
          isInside.fill(1, (from = bytes.indexOf(frames[n], from)), from + frames[n].length);
        const refuse = (error) => assert.ok(error instanceof gpucodec.GpucodecError, error.stack);
        // A wrong size can cut a camera's JPEG, which is damage to that value alone.
        const startAlike = (a, b) => a.subarray(0, b.length).equals(b.subarray(0, a.length));
        const wrong = [];
        let [tried, read] = [0, 0];
        for (let at = 0; at < bytes.length; at++) {{
          const isPadding = bytes.subarray(at, at + 24).every((byte) => !byte);
          for (let bit = 0; bit < 8 && !isInside[at] && !isPadding; bit++) {{
            bytes[at] ^= 1 << bit;
            const video = await openVideo(bytes).catch(refuse);
            const errors = [];
            for (let n = 0; video && n < video.length; n++) {{
              const raw = await video.raw(n).catch(refuse);
              if (!raw) errors.push(n);
              else if (!frames[n] || !startAlike(frames[n], raw)) wrong.push([at, n]);
              read += Boolean(raw);
            }}
            if (video?.length < frames.length && !errors.length) wrong.push([at, "end"]);
            tried += frames.length;
            bytes[at] ^= 1 << bit;
          }}
        }}
        assert.equal(wrong.join(" "), "");
        assert.ok(read > 0.7 * tried, `${{read}} of ${{tried}}`);
    """
    node(script, data)


def test_a_truncated_video_keeps_its_whole_frames(read, video):
    data, frames = video
    ends = [0]
    for frame in frames:
        ends.append(data.index(frame, ends[-1]) + len(frame))
    sizes = [size for end in ends[1:] for size in (*range(end - 1, end + 30), end + 200)]
    for size, actual in zip(sizes, read([data[:size] for size in sizes]), strict=True):
        whole = sum(end <= size for end in ends[1:])
        expected = read_in_python(data[:size])["frames"]
        if len(set(frames)) < len(frames) and whole > 4 and size < len(data):
            # In a file that is shorter than it declares, a join cannot be told from a loss.
            assert actual["frames"][:4] == list(map(digest, frames[:4])), size
            assert set(actual["frames"][4:]) == {DAMAGED}, size
            continue
        assert actual["frames"][:whole] == list(map(digest, frames[:whole])), size
        assert actual["frames"] == expected, size


@pytest.mark.parametrize("how", ["zeroed", "cut out", "altered"])
def test_a_lost_frame_does_not_renumber_the_others(read, how):
    episode = episodes.record(io.BytesIO()).getvalue()
    for data in (*recorded(small_frames(5), profile="fast"), episode):
        head, *clusters = data.split(CLUSTER)
        intact = read_in_python(data)["frames"]
        for lost in (0, 2, 3):
            parts = [CLUSTER + cluster for cluster in clusters]
            parts[lost] = {
                "zeroed": bytes(60) + parts[lost][60:],
                "cut out": b"",
                "altered": parts[lost].replace(b"PICT", b"PICS"),
            }[how]
            (actual,) = read([head + b"".join(parts)])
            assert actual["frames"] == [*intact[:lost], DAMAGED, *intact[lost + 1 :]]


def numbered_recording(first, count, timed=False, size=None):
    """Returns a finished video whose frames all differ, and state their numbers."""
    options = {"threads": 1, "metadata": {"first": first}}
    with gpucodec.VideoWriter(file := io.BytesIO(), 10, **options) as video:
        for n in range(first, first + count):
            picture = np.ones((4, 4), "f4") if size else pictures.noise(16, 16, n)
            values = {"a": picture, "padding": bytes(size)} if size else picture
            video.write(values, {"step": n}, episodes.START + n * 10**8 + n**2 if timed else None)
    return file.getvalue()


STEPS_OF = """
    const refuse = (error) => assert.ok(error instanceof gpucodec.GpucodecError, error.stack);
    async function stepsOf(data) {
      const video = await openVideo(data).catch(refuse);
      const steps = [];
      for (let n = 0; n < (video?.length ?? 0); n++)
        steps.push(await video.frame(n).then(({metadata}) => metadata.step, refuse));
      return steps;
    }
    const intact = await stepsOf(bytes);
    assert.ok(intact.length > 5 && !intact.includes(undefined));
    const layers = [];
    for (let at = 0; (at = bytes.indexOf("fram", at + 1)) > 0;) layers.push(at - 20);
    assert.equal(layers.length, intact.length);
    const without = (start, end) => Buffer.concat([bytes.subarray(0, start), bytes.subarray(end)]);
    let read = 0;
    async function check(data, place) {
      const steps = await stepsOf(data);
      const isRight = steps.every((step, n) => step === undefined || step === intact[n]);
      assert.ok(isRight, `${place}: ${steps}`);
      read += steps.filter((step) => step !== undefined).length;
    }
"""


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    "command",
    [
        "ffmpeg -v error -i a.mkv -c copy b.mkv",
        "ffmpeg -v error -i a.mkv -c copy -live 1 b.mkv",
        "mkvmerge -q -o b.mkv --cluster-length 2 a.mkv",
        "mkvmerge -q -o b.mkv a.mkv + other",
        "cat a.mkv other >b.mkv",
    ],
)
def test_missing_repeated_or_zeroed_bytes_never_give_another_frame(node, run, need, command, timed):
    Path("other").write_bytes(numbered_recording(100, 6, timed))
    script = """
        let seed = 1;
        const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
        for (let turn = 0; turn < 150; turn++) {
          const start = below(bytes.length);
          const end = Math.min(start + 1 + below(bytes.length >> 1), bytes.length);
          const middle = [[], [], Buffer.alloc(end - start), bytes.subarray(start, end)][turn % 4];
          const rest = bytes.subarray(turn % 4 === 3 ? start : end);
          const parts = [bytes.subarray(0, start), Buffer.from(middle), rest];
          await check(Buffer.concat(parts), [turn, start, end]);
        }
        assert.ok(read > 150 * intact.length / 3, `${read}`);
        // These losses put a later frame's intact layer into an earlier block.
        for (let from = 0; from < layers.length; from++) {
          for (let to = from + 1; to < layers.length; to++)
            await check(without(layers[from], layers[to]), [from, to]);
        }
    """
    node(STEPS_OF + script, remuxed(command, numbered_recording(0, 8, timed), need))


@pytest.mark.parametrize("options", ["", "-live 1"])
def test_a_loss_that_leaves_the_framing_intact_gives_no_other_frame(node, run, need, options):
    command = f"ffmpeg -v error -i a.mkv -c copy {options} b.mkv"
    script = """
        for (const [from, to] of [[0, 2], [3, 4], [4, 7]])
          await check(without(layers[from], layers[to]), from);
        assert.ok(read >= 7);
    """
    node(STEPS_OF + script, remuxed(command, numbered_recording(10, 9, size=6000), need))


def muxed(frames, finish):
    muxer = Muxer(file := io.BytesIO(), frame_rate(30))
    for frame in frames:
        muxer.add(frame)
    if finish:
        muxer.finish()
    return file.getvalue()


@functools.cache
def many_frames(count):
    """Returns tiny frames, among which some stretches are a hundred times as large."""
    coded = [gpucodec.encode(pictures.noise(side, side), profile="fast") for side in (2, 150)]
    return [videos.labelled(coded[n % 4000 // 20 == 50], n) for n in range(count)]


COUNTING_BLOB = """
    const blob = await openAsBlob("a.jpg");
    let reads = 0, bytesRead = 0;
    const counted = {size: blob.size, slice(start, end) {
      reads++;
      bytesRead += end - start;
      return blob.slice(start, end);
    }};
    const labelOf = (raw) => Buffer.from(raw).readUInt32LE(Buffer.from(raw).indexOf("fram") + 12);
"""


@pytest.mark.parametrize("kind", ["finished", "unfinished", "torn", "FFmpeg's"])
def test_a_long_video_is_read_only_in_part(node, run, need, kind):
    count = 30_000
    data = muxed(many_frames(count), finish=kind in ("finished", "FFmpeg's"))
    if kind == "FFmpeg's":
        data = remuxed("ffmpeg -v error -i a.mkv -c copy b.mkv", data, need)
    script = f"""
        const video = await openVideo(counted);
        assert.equal(video.length, {count - (kind == "torn")});
        assert.ok(bytesRead < blob.size / 10 && reads < 200, `${{bytesRead}} in ${{reads}}`);
        for (const n of [video.length - 1, 17_010, 17_011, 5, 12_345, 999, 0, 1020, 25_000]) {{
          bytesRead = 0;
          assert.equal(labelOf(await video.raw(n)), n);
          assert.ok(bytesRead < blob.size / 10, `${{bytesRead}} for ${{n}}`);
        }}
    """
    node(COUNTING_BLOB + script, data[:-9] if kind == "torn" else data)


def test_searching_a_long_recording_survives_damage_and_concatenation(read):
    frames = many_frames(30_000)[:1500]
    whole = muxed(frames, finish=False)
    start = whole.index(frames[700]) + 200
    broken = whole[:start] + bytes(len(frames[0]) * 3) + whole[start + len(frames[0]) * 3 :]
    files = [broken, whole + muxed(frames[:1200], finish=False)]
    actual = read(files)
    digests = list(map(digest, frames))
    assert actual[0]["frames"] == [*digests[:700], *[DAMAGED] * 4, *digests[704:]]
    assert actual[1]["frames"] == digests + digests[:1200]


def test_a_frame_is_what_open_gives_and_wrong_arguments_are_refused(node):
    script = """
        const video = await openVideo(new Blob([bytes]), {maxPixels: 100});
        assert.deepEqual([video.length, video.fps, video.metadata], [3, 10, {}]);
        const [last, first] = await Promise.all([video.frame(2), video.frame(0)]);
        const file = await open(await video.raw(2));
        assert.deepEqual(Object.keys(last), [...Object.keys(file), "seconds", "matchesMetadata"]);
        assert.deepEqual([last.decode(), last.restore()], [file.decode(), file.restore()]);
        assert.deepEqual([first.decode().data[0], last.decode().data[0]], [0, 2]);
        assert.equal(last.seconds, 0.2);
        for (const number of ["1", 1n, undefined, null])
          await assert.rejects(video.frame(number), /TypeError: .* must be of type number/);
        for (const number of [3, -1, 0.5, NaN])
          await assert.rejects(video.frame(number), /RangeError: .* in a video of 3/);
        await assert.rejects(openVideo("a.mkv"), TypeError);
        await assert.rejects(openVideo(bytes, {layer: "a"}), TypeError);
        await assert.rejects(openVideo(await video.raw(0)), /NoHdrLayerError: .*call open/);
        const limited = await openVideo(bytes, {maxPixels: 8});
        assert.throws((await limited.frame(1)).decode, /maxPixels/);
    """
    node(script, recorded([np.full((4, 4), n, "f4") for n in range(3)], profile="exact")[1])
