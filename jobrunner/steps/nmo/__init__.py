"""Normal moveout."""

from jobrunner.steps.nmo.step import Nmo

__all__ = ["Nmo"]
