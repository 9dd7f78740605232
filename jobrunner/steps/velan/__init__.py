"""Velocity analysis."""

from jobrunner.steps.velan.step import Velan

__all__ = ["Velan"]
