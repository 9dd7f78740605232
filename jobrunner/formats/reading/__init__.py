"""The stages of `traces.reader`: detection, keys, blocks of traces, and the outline."""
