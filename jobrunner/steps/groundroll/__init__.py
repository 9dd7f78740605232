"""groundroll: find ground roll and take it out, with no tuning."""

from jobrunner.steps.groundroll.step import GroundRoll

__all__ = ["GroundRoll"]
