"""Labelled pairs, found without identifications."""
