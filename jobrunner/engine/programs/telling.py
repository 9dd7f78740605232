"""Tells what became of outside programs: in their listings, and in the error if one failed."""

from __future__ import annotations

from collections.abc import Sequence

from jobrunner.engine.failure import Failure, StoppedError
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.planning.stage import Stage
from jobrunner.engine.programs.children import Child
from jobrunner.engine.programs.output import is_text
from jobrunner.errors import StartjobError

_LAST_LINES = 5
_LONGEST_LINE = 200


def list_findings(child: Child, account: Account) -> None:
    """Put a program's processor time, and what it printed, in its account."""
    account.seconds += child.cpu_seconds
    if child.cut_off:
        account.log.note("the next program stopped reading before this one had finished")
    if not is_text(child.output.start):
        account.log.warn(
            f"its output of {child.output.size:,} bytes goes nowhere; send it to a file or a step"
        )
    elif lines := child.output.lines():
        account.results.extend(["standard output:", *(f"  {line}" for line in lines)])
    if lines := child.errors.lines():
        account.results.extend(["standard error:", *(f"  {line}" for line in lines)])


def raise_for_faults(stages: Sequence[Stage], children: Sequence[Child]) -> None:
    """Stop the run if any program failed, and quote the end of its standard error."""
    failed = [(stage, child) for stage, child in zip(stages, children, strict=True) if child.fault]
    problems = [
        problem
        for stage, child in failed
        for problem in stage.call.locate(StartjobError(_complaint(child)))
    ]
    if failed:
        raise StoppedError(Failure(tuple(problems), failed[0][0].title))


def _complaint(child: Child) -> str:
    if not child.has_started:
        return f"{child.program.name} {child.fault}"
    said = [line[:_LONGEST_LINE] for line in child.errors.lines() if line.strip()][-_LAST_LINES:]
    ending = ", and said:" if said else ", and printed no message"
    return "\n    ".join([f"{child.program.name} {child.fault}{ending}", *said])
