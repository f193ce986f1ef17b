"""Deisotoping: takes a run apart into its ions, with no knowledge of a label."""
