"""One module a file format. Nothing here computes a ratio."""
