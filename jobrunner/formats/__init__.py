"""Trace file formats. Each is a package with one `TraceFormat`, listed in `registry`."""
