"""A run packed into a zip file, and run again from it. docs/reproducibility.md has the format."""
