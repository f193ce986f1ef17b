"""Roll-up, normalisation and significance."""
