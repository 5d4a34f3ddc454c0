"""Reads and writes Matroska videos whose frames are gpucodec files, and recovers damaged ones."""
