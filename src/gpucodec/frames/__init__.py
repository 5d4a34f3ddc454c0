"""Streams of frames, and video."""
