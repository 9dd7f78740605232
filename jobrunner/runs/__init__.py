"""A run from start to end: its folder, listings and manifest."""
