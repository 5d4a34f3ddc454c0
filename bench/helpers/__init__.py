"""Shared code for the benchmarks. The scripts to run are one folder up."""
