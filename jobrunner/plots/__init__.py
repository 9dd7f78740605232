"""Pictures of traces, for the plot step and the report."""
