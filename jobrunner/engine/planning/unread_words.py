"""Finding a job's own words that nothing reads, which are mostly misspelt header words."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from jobrunner.engine.planning.stage import Stage
from jobrunner.errors import suggestion
from jobrunner.traces.words import known_names


def unread_word_warnings(stages: Mapping[int, Stage]) -> list[str]:
    """Warn of each own word that neither the step which adds it nor a step downstream reads."""
    warnings: list[str] = []
    read_downstream = defaultdict[int, set[str]](set)
    for index in sorted(stages, reverse=True):
        stage = stages[index]
        if not (own_words := stage.plan.output.own_words):
            continue
        read = read_downstream[index] | stage.call.step.words_read()
        for source in stage.call.inputs:
            read_downstream[source] |= read
        inherited = {word for stream in stage.inputs for word in stream.own_words}
        warnings[:0] = [_warning(stage, w) for w in own_words if w not in read | inherited]
    return warnings


def _warning(stage: Stage, word: str) -> str:
    way_out = f"; to keep it in a file, give write a place for it, as in map: {{{word}: 233}}"
    return (
        f'{stage.title} sets "{word}", which is no header word, and no step reads it'
        f"{suggestion(word, known_names()) or way_out}"
    )
