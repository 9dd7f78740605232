import json

import jsonschema
import pytest
import yaml

from jobrunner.job.schema import job_schema
from jobrunner.loading import is_yaml, read_job_file
from tests.support import ROOT

YAML_EXAMPLES = [
    p for p in sorted(ROOT.glob("jobs/examples/*.job")) if is_yaml(read_job_file(p)[0])
]


@pytest.fixture(scope="module")
def validator():
    return jsonschema.Draft7Validator(job_schema())


def test_the_schema_is_itself_valid(cli):
    schema = json.loads(cli("schema").stdout)
    assert (
        list(jsonschema.Draft7Validator(jsonschema.Draft7Validator.META_SCHEMA).iter_errors(schema))
        == []
    )


@pytest.mark.parametrize("path", YAML_EXAMPLES, ids=lambda path: path.name)
def test_every_example_passes_the_schema(validator, path):
    assert [
        error.message for error in validator.iter_errors(yaml.safe_load(path.read_text()))
    ] == []


@pytest.mark.parametrize(
    ("step", "valid"),
    [
        ({"mute": {"vm": 3200, "A": True}, "as": "muted"}, True),
        ({"mute": {"velocity": "${v}"}}, True),
        ({"mute": None}, True),
        ({"eign": {"cards": "eign.crd"}}, True),
        ({"mute": {"velocty": 3200}}, False),
        ({"mute": {"velocity": "fast"}}, False),
        ({"mutte": {}}, False),
        ({"write": {}}, False),
        ({"mute": {}, "write": "out.su"}, False),
    ],
)
def test_the_schema_tells_right_from_wrong(validator, step, valid):
    assert validator.is_valid({"steps": [{"read": "in.su"}, step]}) == valid


def test_the_reference_page_is_current(cli):
    generated = cli("steps", "--markdown").stdout
    assert (ROOT / "docs" / "steps.md").read_text() == generated, "run `make docs`"


def test_help_has_units_defaults_flags_columns_and_an_example(cli):
    assert "ramp_ms  -nramp  (ms, default 10)" in cli("steps", "mute").stdout
    eign = cli("steps", "eign").stdout
    assert "- eign:" in eign
    assert any(line.split()[:2] == ["36-40", "I5"] for line in eign.splitlines())
