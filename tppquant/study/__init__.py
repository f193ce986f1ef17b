"""Comparison across runs: the design's layout, alignment, transfers, normalisation and protein changes."""
