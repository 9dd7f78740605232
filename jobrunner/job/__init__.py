"""The validated Job, the draft that every front end fills in, and the YAML front end."""
