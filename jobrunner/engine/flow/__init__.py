"""Running one pipeline in this process: nodes, batches, threads and counts."""
