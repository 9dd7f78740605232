"""Stacking gathers into a section or a cube."""

from jobrunner.steps.stack.step import Stack

__all__ = ["Stack"]
