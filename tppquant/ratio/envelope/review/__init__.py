"""A second look at the partners of a fit: whether what it took is one, and whether what it set aside is none."""
