"""Geometry from SPS cards."""

from jobrunner.steps.geometry.step import Geometry

__all__ = ["Geometry"]
