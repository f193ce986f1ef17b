"""Ion mobility: the run's calibration, each ion's mobility, and its conformers."""
