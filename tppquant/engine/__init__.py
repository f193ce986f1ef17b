"""Measures precursors in one series of MS1 scans."""
