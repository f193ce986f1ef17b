"""Files in and out, a folder for each kind. Nothing here computes a ratio."""
