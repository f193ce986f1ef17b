"""The ratio methods, one module each, behind one signature."""
