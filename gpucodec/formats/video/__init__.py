"""A video's frames: which it should hold, where each lies, and which are lost."""

__all__ = ["MAGIC", "Muxer", "frame_rate"]
