"""Arithmetic on plain arrays that several steps share."""
