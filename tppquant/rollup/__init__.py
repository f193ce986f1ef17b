"""From many ratios to one: protein groups, robust averages, normalisation and significance."""
