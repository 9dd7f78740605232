"""fk: reject a fan of apparent velocities."""

from jobrunner.steps.fk.step import Fk

__all__ = ["Fk"]
