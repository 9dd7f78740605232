"""Many trace files as one stream."""
