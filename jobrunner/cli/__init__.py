"""Arguments, terminal output and exit codes. The only package that prints."""
