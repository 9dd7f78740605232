"""The legacy front ends: decks, man-page flags, and conversion to and from YAML."""
