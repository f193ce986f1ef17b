"""A module or a folder for each command: these are the public API. `quantify.py` tells the whole story."""
