"""Designs and our own tables in; our tables, MSstats, mzTab and inclusion lists out."""
