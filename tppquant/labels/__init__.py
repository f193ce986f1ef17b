"""Isotope labels: the catalogue, recognising one in a search, and from PSMs to the precursors to measure."""
