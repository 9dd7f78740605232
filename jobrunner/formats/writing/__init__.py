"""The stages of `traces.writer`: file headers, trace headers, and the padding of USP."""
