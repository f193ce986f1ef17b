"""From spectra to clusters: centroids, scan look-up, calibration and elution windows."""
