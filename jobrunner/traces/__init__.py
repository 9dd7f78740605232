"""Traces in memory, and what is known of a stream of them. Knows nothing of files or steps."""
