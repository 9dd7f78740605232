"""Predictive and spiking deconvolution."""

from jobrunner.steps.decon.step import Decon

__all__ = ["Decon"]
