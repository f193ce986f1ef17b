"""Results in, a self-contained HTML page or a matplotlib figure out. Nothing here writes a file."""
