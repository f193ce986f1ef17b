"""Streaming XML, and editing it without changing any other byte."""
