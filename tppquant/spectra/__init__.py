"""A run's MS1 scans: centroiding, sorting them into series, and placing PSMs in them."""
