"""What one search gave: its tables of PSMs, peptides and proteins, and the cautions about them."""
