"""Protein half-lives from a pulsed-SILAC series."""
