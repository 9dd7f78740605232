"""The stages of reading that all formats share: detection, blocks, keys and the outline."""
