"""Velocity functions."""

from jobrunner.cards.velocities.functions import VelocityFunction

__all__ = ["VelocityFunction"]
