"""Compositions, isotope envelopes, the catalogue of labels, and recognising labels in a search."""
