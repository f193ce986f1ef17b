"""What a search found, whichever file it came from: the table of PSMs, decoys and inferred proteins."""
