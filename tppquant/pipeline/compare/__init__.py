"""`tppquant compare`."""
