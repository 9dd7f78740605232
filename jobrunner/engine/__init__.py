"""Plans a job against its inputs and streams the traces through it."""
