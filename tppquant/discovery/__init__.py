"""Labelled pairs found without identifications, and the choice of targets for the next run."""
