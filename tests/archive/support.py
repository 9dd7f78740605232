"""Jobs to archive, and ways to alter an archive as time or a person might."""

import hashlib
import json
import zipfile
from contextlib import contextmanager

import jobrunner

DECK = """\
#!/bin/csh
set line = shots
mute -N$line.sgy -tm30 -vm2000 -A |\\
eign -Oclean.usp -Eclean.vec -Leign.lis
-eign.crd
"
1EIGN    3    4    1    2    2    3    2
2EIGN    0         5    T
3EIGN         4   10   12   10   20  110    2  110
4EIGN         4   10   12   10   20  110    2  110
"
"""

BRANCHES = """\
name: branches
seed: 7
steps:
  - read: shots.sgy
    as: raw
  - asig: {attribute: envelope}
    as: envelope
  - asig: {attribute: frequency}
    from: raw
  - response: {envelope: envelope, threshold: 0.15}
  - write: blocky.sgy
  - eign:
      block_traces: 3
      block_samples: 4
      overlap_traces: 0
      vectors: 2
      random_location: true
      regions: [{vertices: [[2, 10], [20, 10], [20, 110], [2, 110]]}]
    from: raw
  - write: clean.su
"""

GAIN = "steps: [read: shots.sgy, gain: {factor: 2}, write: out.sgy]"

MANIFEST = "data/run/manifest.json"
CONTENTS = "data/contents.json"


def make_shots(folder, name="shots.sgy", **synth):
    synth = {"records": 2, "traces": 24, "samples": 120, "interval_ms": 4} | synth
    job = jobrunner.make_job([{"synth": synth}, {"write": name}], folder=folder)
    jobrunner.run(job, run_dir=folder / "making")
    return folder / name


def tree(folder, besides=None):
    """Every file and folder, with the bytes of the files."""
    paths = [p for p in folder.rglob("*") if not (besides and p.is_relative_to(besides))]
    return {path: path.is_file() and path.read_bytes() for path in paths}


@contextmanager
def members_of(path, reseal=False):
    """An archive's members by name, to edit. With `reseal`, the checksums follow the edits."""
    with zipfile.ZipFile(path) as archive:
        members = {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}
    yield members
    if reseal:
        del members["tagmanifest-sha256.txt"]
        for name, payload in (("manifest-sha256.txt", True), ("tagmanifest-sha256.txt", False)):
            members[name] = "".join(
                f"{hashlib.sha256(content).hexdigest()}  {member}\n"
                for member, content in members.items()
                if member.startswith("data/") == payload
            ).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(f"{path.stem}/{name}", content)


@contextmanager
def json_in(path, member=MANIFEST):
    with members_of(path, reseal=True) as members:
        fields = json.loads(members[member])
        yield fields
        members[member] = json.dumps(fields).encode()
