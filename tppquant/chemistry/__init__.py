"""Compositions, isotope envelopes and modifications."""
