"""Outside programs: starting them, the files that they name, and checking what they write."""
