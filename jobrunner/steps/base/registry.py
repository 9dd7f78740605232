"""Finds steps by name: ours in `jobrunner.steps`, a site's own through an entry point."""

from __future__ import annotations

import importlib
import pkgutil
import re
from functools import cache
from typing import TYPE_CHECKING

from jobrunner import steps
from jobrunner.errors import JobError, StartjobError, suggestion
from jobrunner.steps.base.step import Step

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "startjob.steps"
_NOT_STEPS = frozenset({"base", "common"})
STEPS_OF_FIRST_RELEASE = frozenset({
    "asig", "eign", "filter", "gain", "hthresh", "kill", "mute", "plot", "read", "response",
    "sethdr", "stat3d", "subtract", "swt1d", "synth", "wfilter", "window", "write",
})  # fmt: skip
"""The steps of release 0.1.0. Any other name was free for a plug-in, which therefore keeps it."""


def step_names() -> list[str]:
    """List the names of all steps, plug-ins too."""
    return sorted({*_built_in(), *_plug_ins()})


def all_steps() -> list[type[Step]]:
    """Load every step."""
    return [require_step(name) for name in step_names()]


def require_step(name: str) -> type[Step]:
    """Find a step, or refuse its name with a suggestion."""
    if step := find_step(name):
        return step
    hint = suggestion(name, step_names()) or _by_summary(name) or "; `startjob steps` lists them"
    raise JobError(f'there is no step "{name}"{hint}')


def _by_summary(word: str) -> str:
    """Point from a word such as "agc" to the one step whose summary has it."""
    summaries = {name: str(require_step(name).__doc__).partition("\n")[0] for name in _built_in()}
    words = {
        name: re.findall(r"\w+", text.lower().replace("-", "")) for name, text in summaries.items()
    }
    found = [name for name in words if word.lower().replace("-", "") in words[name]]
    return f'; "{found[0]}" may be what you want' if len(found) == 1 else ""


def find_step(name: str) -> type[Step] | None:
    """Find the step of this name, in any letter case. Only its own module is imported."""
    return plug_in_step(name.lower()) or built_in_step(name.lower())


def built_in_step(name: str) -> type[Step] | None:
    """Find our own step of this name, whatever plug-ins are installed."""
    if name not in _built_in():
        return None
    members = vars(importlib.import_module(f"{steps.__name__}.{name}")).values()
    step: type[Step] = next(member for member in members if _is_step(member, name))
    return step


def plug_in_step(name: str) -> type[Step] | None:
    """Find the installed plug-in of this name."""
    entry = plug_in_for(name)
    return _load(entry, name) if entry else None


def plug_in_for(name: str) -> EntryPoint | None:
    """Find the entry point that has this name, unless the name is kept for a step of ours."""
    return None if name in STEPS_OF_FIRST_RELEASE else _plug_ins().get(name)


def is_plug_in(step: type[Step]) -> bool:
    """Tell whether a step comes from another package."""
    return not step.__module__.startswith(steps.__name__ + ".")


def hides_built_in(step: type[Step]) -> bool:
    """Tell whether this is a plug-in whose name a later release gave to a step of ours."""
    return step.name in _built_in() and is_plug_in(step)


@cache
def _plug_ins() -> dict[str, EntryPoint]:
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


@cache
def _built_in() -> frozenset[str]:
    return frozenset(module.name for module in pkgutil.iter_modules(steps.__path__)) - _NOT_STEPS


def _is_step(member: object, name: str) -> bool:
    return (
        isinstance(member, type) and issubclass(member, Step) and vars(member).get("name") == name
    )


def _load(entry: EntryPoint, name: str) -> type[Step]:
    try:
        step: type[Step] = entry.load()
    except Exception as error:
        raise StartjobError(
            f'the plug-in step "{name}" ({entry.value}) does not load: {error}; '
            "repair or uninstall its package"
        ) from error
    if not _is_step(step, name):
        raise StartjobError(f'the plug-in {entry.value} must be a Step whose name is "{name}"')
    return step
