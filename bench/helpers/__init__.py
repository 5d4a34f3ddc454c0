"""What the benchmarks share. The scripts to run are one folder up."""
