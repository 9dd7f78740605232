import subprocess
import sys

SCRIPT = """
import inspect, pickle
from dataclasses import FrozenInstanceError, dataclass, replace
from jobrunner.cli.process import prepare, with_stack_room

prepare()

@dataclass(frozen=True, order=True)
class Pick:
    cdp: int
    velocity: float = 1500.0

pick = Pick(7)
try:
    pick.cdp = 8
except FrozenInstanceError as error:
    print(error)
print(pick, list(inspect.signature(Pick).parameters), len({pick, Pick(7), Pick(8)}))
print(pick < replace(pick, cdp=8), pickle.loads(pickle.dumps(pick)) == pick, pick == 7)
print(with_stack_room(lambda: 3))
"""


def test_dataclasses_behave_as_ever_in_the_commands_process():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines() == [
        "cannot assign to field 'cdp'",
        "Pick(cdp=7, velocity=1500.0) ['cdp', 'velocity'] 2",
        "True True False",
        "3",
    ]
