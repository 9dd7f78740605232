"""Suppression of coherent noise by the eigenvectors of its covariance."""

from jobrunner.steps.eign.step import Eign

__all__ = ["Eign"]
