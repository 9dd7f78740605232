"""Seismic Unix: the traces of SEG-Y with no file header."""
