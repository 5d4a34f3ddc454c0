"""Batch processing of files, folders and videos: the commands' logic, without terminal output."""
