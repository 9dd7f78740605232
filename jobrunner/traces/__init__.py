"""Traces in memory and in SEG-Y, SU and USP files. Knows nothing of steps or jobs."""
