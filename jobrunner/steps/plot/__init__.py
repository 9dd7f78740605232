"""The plot step."""

from jobrunner.steps.plot.step import Plot

__all__ = ["Plot"]
