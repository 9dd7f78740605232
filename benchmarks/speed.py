"""Prints the tables of docs/performance.md: ``python -m benchmarks.speed [GROUP ...]``."""

import argparse
import compileall
import os
import platform
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import jobs
from benchmarks.jobs import STEPS
from benchmarks.timing import ROOT, STARTJOB, Bench, stolen_seconds

MEMORY_LIMIT_MB = 250
FLAT_WITHIN = 1.15
IMPORTS = "import numpy, yaml, rich.console, rich.progress; from pydantic import BaseModel"
COPY_AND_HASH = """
import hashlib, sys
one, other = hashlib.sha256(), hashlib.sha256()
with open(sys.argv[1], "rb", 0) as source, open(sys.argv[2], "wb", 0) as target:
    buffer = memoryview(bytearray(2**21))
    while count := source.readinto(buffer):
        one.update(buffer[:count]), other.update(buffer[:count]), target.write(buffer[:count])
"""


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def timed_row(job, ours, against, other, result, target, met):
    seconds = [f"{ours.seconds:.2f}", f"{ours.cpu_seconds:.2f}", f"{ours.peak_mb:.0f}"]
    verdict = "met" if met else "**missed**"
    row(job, *seconds, f"{against}, {other.seconds:.2f} s", result, f"{target}: {verdict}")


def faster(job, ours, against, other, target):
    ratio = other.seconds / ours.seconds
    timed_row(job, ours, against, other, f"{ratio:.2f}× as fast", f"{target}×", ratio >= target)


def costs(job, ours, against, other, target):
    ratio = ours.seconds / other.seconds
    timed_row(job, ours, against, other, f"{ratio:.2f}× the time", f"≤ {target}×", ratio <= target)


def against_script(bench, name, job, against, target):
    ours, script = bench.time(bench.ours(STEPS[name]), bench.script(name))
    faster(job, ours, against, script, target)
    return ours


def mute(bench, megabytes):
    bench.make_input(megabytes)
    ieee = against_script(bench, "mute", "read, mute, write", "segyio script", 2)
    (floor,) = bench.time([sys.executable, "-c", COPY_AND_HASH, bench.source, bench.target])
    times = [f"{floor.seconds:.2f}", f"{floor.cpu_seconds:.2f}", f"{floor.peak_mb:.0f}"]
    row("for scale: a bare copy with two SHA-256s, one thread", *times, "", "", "")
    bench.make_input(megabytes, "ibm")
    costs("the mute on IBM floats", *bench.time(bench.ours(STEPS["mute"])), "on IEEE", ieee, 1.5)


def trace_steps(bench, megabytes):
    bench.make_input(megabytes)
    against_script(bench, "mute_filter_agc", "mute, band-pass, AGC", "segyio + SciPy", 3)
    against_script(bench, "hthresh", "hthresh", "NumPy script", 2)
    against_script(bench, "response", "asig twice, response", "SciPy script", 2)


def eign(bench, megabytes):
    bench.make_input(megabytes)
    plain = against_script(bench, "eign", "eign, 3 × 8", "sliding windows + matmul", 3)
    one, two = bench.time(*(bench.ours(STEPS["eign"], f"--threads={n}") for n in (1, 2)))
    faster("eign on two threads", two, "on one", one, 1.7)
    costs("eign with bi-weight", *bench.time(bench.ours(jobs.eign(biweight=6))), "plain", plain, 15)


def stat3d(bench, megabytes):
    bench.make_input(megabytes, kind="cube")
    small, large, script = bench.time(
        bench.ours(jobs.stat3d(3)), bench.ours(jobs.stat3d(15)), bench.script("stat3d")
    )
    faster("stat3d, 7 × 7 × 7", small, "segyio + uniform_filter", script, 2)
    costs("stat3d, 31 × 31 × 31", large, "7 × 7 × 7", small, 1.3)


def small_records(bench, megabytes):
    bench.make_input(megabytes, traces=250, samples=565)  # 200,000 traces in 500 MB
    single, big = bench.time(*(bench.ours(STEPS["mute"], key=key) for key in ("tracl", "fldr")))
    costs("the mute on one-trace records", single, "in 250-trace records", big, 2)


def memory(bench, megabytes):
    peaks = []
    for size in (megabytes / 10, megabytes):
        bench.make_input(size)
        peaks += bench.time(bench.ours(STEPS["mute"] + STEPS["eign"]))
    small, large = peaks
    met = large.peak_mb < min(MEMORY_LIMIT_MB, FLAT_WITHIN * small.peak_mb)
    against = f"{small.peak_mb:.0f} MB on a tenth of the input"
    result, target = f"{large.peak_mb / small.peak_mb:.2f}× the memory", "flat, < 250 MB"
    timed_row("memory: mute and eign", large, against, small, result, target, met)


def start_up(bench, megabytes):
    check, shown, imports = bench.time(
        [*STARTJOB, "check", ROOT / "jobs/examples/ground-roll.job"],
        [*STARTJOB, "--help"],
        [sys.executable, "-c", IMPORTS],
        repeats=5 * bench.repeats,
    )
    costs("`startjob check`", check, "importing four libraries", imports, 2)
    costs("`startjob --help`", shown, "importing four libraries", imports, 0.5)


def workers(bench, megabytes):
    bench.make_input(megabytes / 2)  # the workers' pieces need room too
    steps = jobs.eign(biweight=6)
    split, alone = bench.time(
        bench.ours(steps, "--workers=2"), bench.ours(steps, "--threads=1"), repeats=1
    )
    against, ratio = f"one thread, {alone.seconds:.2f} s", alone.seconds / split.seconds
    job = "bi-weight eign on two workers (half the input, one run)"
    row(job, f"{split.seconds:.2f}", "", "", against, f"{ratio:.2f}× as fast", "")


def profile(bench, megabytes):
    print()
    row("CPU seconds on one thread", "start and finish", "read", "between", "write")
    row("---", "--:", "--:", "---", "--:")
    bench.make_input(megabytes)
    for name in ("mute", "mute_filter_agc", "hthresh", "eign", "stat3d"):
        if name == "stat3d":
            bench.make_input(megabytes, kind="cube")
        outside, read, *between, write = (f"{each:.2f}" for each in bench.profile(STEPS[name]))
        row(name.replace("_", ", "), outside, read, " + ".join(between), write)


TIMED = (mute, trace_steps, stat3d, eign, small_records, memory, start_up, workers)
GROUPS = {group.__name__: group for group in (*TIMED, profile)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--megabytes", type=float, default=500)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")

    compileall.compile_dir(ROOT / "jobrunner", quiet=1)  # as installing it would
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    print(f"{given.megabytes:g} MB, medians of {given.repeats}; {machine}\n")
    chosen = [group for name, group in GROUPS.items() if name in (given.groups or GROUPS)]
    if chosen[0] in TIMED:
        row("job", "seconds", "CPU seconds", "peak MB", "against", "result", "target")
        row("---", "--:", "--:", "--:", "---", "---", "---")
    started, stolen = time.monotonic(), stolen_seconds()
    with tempfile.TemporaryDirectory(prefix="startjob-bench-") as folder:
        bench = Bench(Path(folder), given.repeats)
        for group in chosen:
            group(bench, given.megabytes)
    if stolen:
        share = (stolen_seconds() - stolen) / (time.monotonic() - started) / os.cpu_count()
        print(f"\nThe virtual machine's host withheld {share:.0%} of the cores' time.")


if __name__ == "__main__":
    main()
