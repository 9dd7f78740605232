"""Post-stack time migration."""

from jobrunner.steps.migrate.step import Migrate

__all__ = ["Migrate"]
