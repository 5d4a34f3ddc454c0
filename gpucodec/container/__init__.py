"""gpucodec's own file format: the HDR layer inside a JPEG file (docs/format.md)."""
