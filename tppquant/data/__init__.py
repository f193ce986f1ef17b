"""Plain data types that every layer shares. Nothing here computes a ratio or opens a file."""
