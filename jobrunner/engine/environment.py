"""The software and platform that a result could depend on."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterable, Mapping
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution

from threadpoolctl import threadpool_info

from jobrunner.job.model import Job
from jobrunner.steps.base.registry import is_plug_in, plug_in_for
from jobrunner.version import __version__

_LIBRARIES = ("numpy", "scipy", "PyWavelets", "pydantic", "matplotlib")


def plug_in_names(job: Job) -> list[str]:
    """Name the steps of a job that come from plug-ins."""
    return [call.step.name for call in job.calls if is_plug_in(type(call.step))]


def describe_environment(plug_ins: Iterable[str] = ()) -> dict[str, str]:
    """Give the versions in this process, with those of the packages behind these plug-ins."""
    entries = [entry for step in plug_ins if (entry := plug_in_for(step))]
    return _environment() | {each.dist.name: each.dist.version for each in entries if each.dist}


def differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[str]:
    """Name the software that another process has in another version. The platform may differ.

    >>> differences({"numpy": "2.1", "platform": "a"}, {"numpy": "2.4", "platform": "b"})
    ['numpy 2.4 in place of 2.1']
    """
    return [
        f"{name} {theirs.get(name, 'missing')} in place of {version}"
        for name, version in ours.items()
        if name != "platform" and theirs.get(name) != version
    ]


@cache
def _environment() -> dict[str, str]:
    system = os.uname()
    return {
        "startjob": __version__,
        "python": platform.python_version(),
        **{name: _version(name) for name in _LIBRARIES},
        "blas": _blas(),
        "platform": f"{system.sysname} {system.release} {system.machine}",
    }


def _version(package: str) -> str:
    try:
        found = distribution(package)
    except PackageNotFoundError:
        return "not installed"
    # `found.version` would parse the whole of a long README first.
    stated = re.search(r"^Version: (\S+)", found.read_text("METADATA") or "", re.MULTILINE)
    return stated[1] if stated else found.version


def _blas() -> str:
    """With the kernel that it chose for this processor, which decides how its sums round."""
    found = [each for each in threadpool_info() if each["user_api"] == "blas"]
    numpys = [each for each in found if "numpy" in each["filepath"]] or found
    keys = ("internal_api", "version", "architecture")
    return " ".join(str(numpys[0][k]) for k in keys if numpys[0].get(k)) if numpys else "unknown"
