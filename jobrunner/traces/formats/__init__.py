"""Recognising each format, and reading and writing its file header."""
