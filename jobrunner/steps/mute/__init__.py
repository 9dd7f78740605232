"""Muting by velocity or by time-offset functions, and restoring an earlier mute."""

from jobrunner.steps.mute.step import Mute
from jobrunner.steps.mute.weights import mute

__all__ = ["Mute", "mute"]
