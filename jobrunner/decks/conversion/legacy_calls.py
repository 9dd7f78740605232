"""Groups a job's steps as a deck must have them: programs in pipelines, with files at the ends."""

from __future__ import annotations

from dataclasses import dataclass, field

from jobrunner.decks.outside import PROGRAM_STEP
from jobrunner.errors import Problem
from jobrunner.job.model import Call, Job


@dataclass
class LegacyCall:
    """A call, with the read and write steps that become its file flags."""

    call: Call
    reads: list[Call | None]
    """For each input; None where it is the pipe."""
    write: Call | None = None
    piped_on: bool = False
    cards: list[str] = field(default_factory=list)

    @property
    def has_room_for_output(self) -> bool:
        """Whether a write step can still become its -O."""
        return self.write is None and bool(self.call.step.output_flags)


def legacy_calls(job: Job, problems: list[Problem]) -> list[LegacyCall]:
    """Groups the steps. Each reader of a file reads it anew; any other branch is refused."""
    programs: list[LegacyCall] = []
    for call in job.calls:
        if call.step.name == "read":
            continue
        inputs = [job.calls[index] for index in call.inputs]
        if call.step.name == PROGRAM_STEP and inputs and inputs[0].step.name == "read":
            programs.append(LegacyCall(inputs[0], [], piped_on=True))  # < would not convert it
            programs.append(LegacyCall(call, [None]))
            continue
        if piped := [each for each in inputs if each.step.name != "read"]:
            last = programs[-1]
            if len(piped) > 1 or piped[0] is not (last.write or last.call):
                way_out = "write that stream to a file, and read the file here"
                problems.append(no_legacy_form(call, "a branch", way_out))
            if call.step.name == "write" and last.has_room_for_output:
                last.write = call
                continue
            last.piped_on = True
        programs.append(LegacyCall(call, [c if c.step.name == "read" else None for c in inputs]))

    consumed = {index for call in job.calls for index in call.inputs}
    for index, call in enumerate(job.calls):
        if index not in consumed and call.step.output_flags:
            problems.append(no_legacy_form(call, "a pipeline that ends in no write", "add one"))
    return programs


def no_legacy_form(call: Call, feature: str, way_out: str) -> Problem:
    """Makes the problem of a step that no deck can hold."""
    return Problem(f"{call.step.name}: {feature} has no legacy form; {way_out}", call.given.place)
