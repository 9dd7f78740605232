"""Bytes on disk and in pipes: inputs, hashing, scratch, and outputs that appear whole."""
