"""The 8-bit JPEG that viewers show: its exposure, colour map and gain map."""
