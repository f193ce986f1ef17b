"""Cutting ions' isotope clusters out of the scans, with calibrated masses."""
