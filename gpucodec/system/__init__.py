"""Operating system helpers: atomic writes, safe deletion, open files, threads, kernel loading."""
