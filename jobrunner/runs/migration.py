"""Brings the manifests of earlier releases up to the present version."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from jobrunner.steps.base.registry import STEPS_OF_FIRST_RELEASE


def migrate_manifest(fields: dict[str, Any]) -> dict[str, Any]:
    """Add, in place, what an earlier version left unsaid."""
    # A manifest too damaged to migrate fails validation next, with the place of the damage.
    with suppress(KeyError, TypeError, AttributeError):
        if fields["version"] == 1:
            _from_version_1(fields)
    return fields


def _from_version_1(fields: dict[str, Any]) -> None:
    """Mark the plug-ins and trace files, which version 1 shows only by the names of steps."""
    steps = fields["steps"]
    for step in steps:
        step["plug_in"] = step.get("step") not in STEPS_OF_FIRST_RELEASE
    written = [step["parameters"].get("path") for step in steps if step["step"] == "write"]
    for file in fields["files"]:
        file["holds_traces"] = file["role"] == "output" and file["path"] in written
    fields["version"] = 2
