"""A second look at a fit: whether what it took is the peptide's, and whether what it set aside is not."""
