"""Atomic files, threads, and loading the kernels."""
