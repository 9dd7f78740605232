"""Synthetic shot gathers and post-stack cubes."""

from jobrunner.steps.synth.step import Synth

__all__ = ["Synth"]
