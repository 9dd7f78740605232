"""The parts of writing that every format shares."""
