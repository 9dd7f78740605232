"""Muting by velocity or by time-offset functions, and restoring an earlier mute."""

from jobrunner.steps.mute.step import Mute

__all__ = ["Mute"]
