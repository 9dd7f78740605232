"""Runs one pipeline: wires its nodes together and keeps its sources in step."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from jobrunner.engine.failure import blaming
from jobrunner.engine.flow.accounts import Account
from jobrunner.engine.flow.lanes import Threads
from jobrunner.engine.flow.node import Node, Setting, Share
from jobrunner.engine.flow.node_kinds import SinkNode, SourceNode, SweepNode, TransformNode
from jobrunner.engine.planning.stage import Stage
from jobrunner.files.sink import Output
from jobrunner.steps.base import Sink, Source, Sweep, Transform
from jobrunner.traces.record import Traces

_FRAMES_PER_STEP = 20

Observer = Callable[[Traces], None]
"""Shown each batch of a step's output, in order."""


@dataclass(frozen=True)
class Part:
    """One worker's range of a split run."""

    number: int
    spans: list[range | None]
    """The source records to read: neighbours before, its own, neighbours after."""
    shares: Mapping[int, Share]


@dataclass
class Flow:
    stages: list[Stage]
    accounts: Mapping[int, Account]
    outputs: Mapping[int, Output]
    """For each sink."""
    threads: int = 1
    part: Part | None = None
    observers: Mapping[int, Observer] = field(default_factory=dict)

    def run(self, progress: Callable[[int], None] = lambda traces: None) -> None:
        """`progress` is told how many traces the sources have given so far."""
        # Each step's delivery is called from within that of the step before it.
        sys.setrecursionlimit(max(sys.getrecursionlimit(), _FRAMES_PER_STEP * len(self.stages)))
        threads = Threads(self.threads)
        try:
            nodes = self._wire(threads)
            sources = [node for node in nodes.values() if isinstance(node, SourceNode)]
            running = list(sources)
            leads = _lead_finder(nodes)
            while running:
                source = min(running, key=lambda node: (leads(node), node.batches_pulled))
                if not source.advance():
                    running.remove(source)
                progress(sum(node.account.tally.traces for node in sources))
        finally:
            threads.close()

    def _wire(self, threads: Threads) -> dict[int, Node]:
        nodes: dict[int, Node] = {}
        for stage in self.stages:
            with blaming(stage, 1):
                node = nodes[stage.index] = self._node(stage, threads)
            node.observer = self.observers.get(stage.index)
            for port, source in enumerate(stage.call.inputs):
                nodes[source].consumers.append((node, port))
        return nodes

    def _node(self, stage: Stage, threads: Threads) -> Node:
        plan, part = stage.plan, self.part
        share = part.shares[stage.index] if part else Share()
        setting = Setting(stage, self.accounts[stage.index], threads, share)
        if isinstance(plan, Source):
            return SourceNode(setting, plan, part.spans if part else [None])
        if isinstance(plan, Sink):
            writer = plan.encoder.start(self.outputs[stage.index], part.number if part else None)
            return SinkNode(setting, plan, writer)
        if isinstance(plan, Sweep):
            return SweepNode(setting, plan)
        assert isinstance(plan, Transform), "a plan is a Source, Transform, Sweep or Sink"
        return TransformNode(setting, plan)


def _lead_finder(nodes: Mapping[int, Node]) -> Callable[[Node], int]:
    """For a source, the traces from it that wait at a join for another source's."""
    origins: dict[int, set[int]] = {}
    for index, node in nodes.items():
        inputs = node.stage.call.inputs
        origins[index] = set().union(*(origins[each] for each in inputs)) or {index}
    backlogs = [
        (origins[source], backlog)
        for node in nodes.values()
        if node.pairing
        for source, backlog in zip(node.stage.call.inputs, node.pairing.backlogs, strict=True)
    ]
    return lambda source: sum(each.traces for fed, each in backlogs if source.stage.index in fed)
