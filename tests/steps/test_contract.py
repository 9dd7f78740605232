"""What every registered step must do, tried on the example in its help."""

from pathlib import Path

import pytest
import yaml

import jobrunner
from jobrunner.engine.run import Run
from jobrunner.job.reference import entries, summary
from jobrunner.steps.base.registry import all_steps
from jobrunner.traces import record
from tests.steps.side_files import write_for_examples

pytestmark = pytest.mark.parametrize("step", all_steps(), ids=lambda step: step.name)


@pytest.fixture
def job(step, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kind = "cube" if step.name in ("stat3d", "read") else "shots"
    synth = {"kind": kind, "records": 5, "traces": 24, "samples": 400, "dead_fraction": 0.1}
    jobrunner.run(jobrunner.make_job([{"synth": synth}, {"write": "cube.sgy"}]))
    write_for_examples(synth["records"], synth["traces"])
    example = yaml.safe_load(step.example)
    before = [] if step.is_source else [{"read": "cube.sgy"}]
    if step.other_input:
        before[0]["as"] = example[step.name][step.other_input]
    if step.name == "wfilter":
        before += ["swt1d", "hthresh"]
    return jobrunner.make_job([*before, example, {"write": "result.sgy"}])


def test_its_help_is_complete(step):
    assert summary(step).endswith(".")
    assert list(yaml.safe_load(step.example)) == [step.name]
    for model in (step, *step.groups()):
        assert model.model_config["frozen"]
        assert model.model_config["extra"] == "forbid"
        assert [entry.name for entry in entries(model) if not entry.meaning] == []
        flags = [entry.flag for entry in entries(model) if entry.flag]
        assert len(set(flags)) == len(flags)


def test_its_resolved_parameters_make_the_same_step(step, job):
    call = job.calls[-2]
    assert step.model_validate(call.parameters()) == call.step


def test_it_leaves_its_input_as_it_is(step, job):
    def freeze(traces):
        for array in (traces.samples, traces.headers.raw, *traces.headers.changed.values()):
            array.flags.writeable = False

    with Run(job, threads=1) as run:
        run.execute(observe=lambda stage: freeze)
    assert run.failure is None
    assert run.tally(len(job.calls) - 1).traces


def test_threads_and_batch_size_change_no_byte(step, job, monkeypatch):
    def outputs(threads, batch_bytes):
        monkeypatch.setattr(record, "BATCH_BYTES", batch_bytes)
        return [Path(path).read_bytes() for path in jobrunner.run(job, threads=threads).outputs]

    assert outputs(1, 2**21) == outputs(4, 5000) == outputs(2, 90_000)
