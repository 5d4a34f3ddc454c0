"""Folders, videos and clusters: what the commands do, with no terminal in sight."""
