"""Builds input files that the tests of both the module and the page use."""

import io

import numpy as np

import gpucodec


def video_of(frames):
    with gpucodec.VideoWriter(file := io.BytesIO(), profile="exact") as writer:
        for frame in frames:
            writer.write(frame)
    return file.getvalue()


def exr_with_layers(names):
    """Returns our JPEG of an OpenEXR file whose layers have these names, given as bytes.

    Each layer has one channel, which holds the layer's position in the sorted names.
    """
    import exr_files as exr  # it needs the OpenEXR package

    channels = [exr.ExrChannel(name + b".Z", 2) for name in sorted(names)]
    head = exr.framing.new_head([exr.Part(exr.uncompressed((4, 4), channels))])
    row = np.arange(len(names), dtype="<f4").repeat(4).tobytes()
    return gpucodec.compress(exr.framing.assemble(head, [[row] * 4]), profile="exact")
