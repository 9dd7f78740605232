"""Archives of runs: writing, verifying and replaying them."""
