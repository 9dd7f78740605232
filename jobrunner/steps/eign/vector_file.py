"""The eigenvector file: versioned JSON, with a line for each vector."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from jobrunner.errors import ParameterError
from jobrunner.steps.common.areas import Side
from jobrunner.steps.eign.method import Basis
from jobrunner.steps.eign.parameters import EignParameters
from jobrunner.text import Text

FORMAT = "startjob eigenvectors"
VERSION = 1

Part = tuple[int, Side]
"""What has a training of its own: a region's number from 1, and a side."""

_ORTHONORMAL = 1e-9


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _Training(_Stored):
    region: int
    side: Side
    training_vectors: int
    eigenvalues: list[float]
    eigenvectors: list[list[float]]


class _Geometry(_Stored):
    block_traces: int
    block_samples: int
    skip_traces: int
    skip_samples: int
    interval_ms: float

    @classmethod
    def of(cls, step: EignParameters, interval_ms: float) -> _Geometry:
        return cls.model_validate(dict(step) | {"interval_ms": interval_ms})

    def __str__(self) -> str:
        return (
            f"a {self.block_traces} by {self.block_samples} block with skips {self.skip_traces} "
            f"and {self.skip_samples}, at {self.interval_ms:g} ms"
        )


class _File(_Stored):
    format: Literal["startjob eigenvectors"]
    version: int
    geometry: _Geometry
    balance_ms: float | None
    record: int
    trainings: list[_Training] = Field(min_length=1)


def write_vectors(
    step: EignParameters, interval_ms: float, record: int, bases: Mapping[Part, Basis]
) -> bytes:
    """Return the content of an eigenvector file."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "geometry": _Geometry.of(step, interval_ms).model_dump(),
        "balance_ms": step.balance_ms if step.balance else None,
        "record": record,
        "trainings": [
            {
                "region": region,
                "side": side,
                "training_vectors": basis.count,
                "eigenvalues": basis.values.tolist(),
                "eigenvectors": basis.vectors.tolist(),
            }
            for (region, side), basis in bases.items()
        ],
    }
    compact = _File.model_validate(content).model_dump_json()
    for mark in ('"version"', '"geometry"', '"balance_ms"', '"trainings"', '{"region"', '"eigenv'):
        compact = compact.replace(mark, "\n" + mark)
    return (compact.replace("[[", "[\n[").replace("],[", "],\n[") + "\n").encode()


def read_vectors(
    text: Text, step: EignParameters, interval_ms: float
) -> tuple[dict[Part, Basis], list[str]]:
    """Return a file's vectors and any warnings, or refuse vectors that do not suit the step."""
    stored = _parse(text)
    if stored.geometry != (geometry := _Geometry.of(step, interval_ms)):
        raise _fault(text, f"is for {stored.geometry}, not {geometry}; use that, or train again")
    bases = {(each.region, each.side): _basis(text, each, step) for each in stored.trainings}
    warnings = []
    if stored.balance_ms != (step.balance_ms if step.balance else None):
        warnings.append(f'"{text.name}" was trained with another setting of balance')
    return bases, warnings


def _parse(text: Text) -> _File:
    try:
        content = json.loads(text.content)
    except (ValueError, RecursionError) as error:
        if FORMAT not in text.content[:200]:
            raise _fault(text, "is not an eigenvector file; make one in mode 2 (test)") from None
        raise _damaged(text, str(error)) from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise _fault(text, "is not an eigenvector file; make one in mode 2 (test)")
    if isinstance(version := content.get("version"), int) and version > VERSION:
        raise _fault(text, f"is of version {version}, which needs a newer startjob")
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(text, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def _basis(text: Text, stored: _Training, step: EignParameters) -> Basis:
    size = step.block.size
    if {len(stored.eigenvalues), len(stored.eigenvectors), *map(len, stored.eigenvectors)} != {
        size
    }:
        raise _damaged(text, f"it does not hold {size} vectors of {size} elements")
    vectors = np.array(stored.eigenvectors)
    if np.abs(vectors).max() > 2 or np.abs(vectors @ vectors.T - np.eye(size)).max() > _ORTHONORMAL:
        raise _damaged(text, "its vectors are not orthonormal")
    return Basis(np.array(stored.eigenvalues), vectors, stored.training_vectors)


def _damaged(text: Text, how: str) -> ParameterError:
    return _fault(text, f"is damaged ({how}); restore it, or train again")


def _fault(text: Text, what: str) -> ParameterError:
    return ParameterError("vector_file", f'"{text.name}" {what}')
