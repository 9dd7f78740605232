"""The running mean of a post-stack volume."""

from jobrunner.steps.stat3d.step import Stat3d

__all__ = ["Stat3d"]
