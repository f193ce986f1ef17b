"""The functions that open files and join the steps; they are the public API."""
