"""The rows of the benchmark's tables, in Markdown."""


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(title):
    print(f"\n{title}\n")
    row("job", "seconds", "CPU seconds", "peak MB", "against", "speed")
    row("---", "--:", "--:", "--:", "---", "--:")


def compared_row(job, against, ours, other=None):
    figures = f"{ours.seconds:.2f}", f"{ours.cpu_seconds:.2f}", f"{ours.peak_mb:.0f}"
    if other is None:
        row(job, *figures, "", "")
    else:
        ratio = other.seconds / ours.seconds
        row(job, *figures, f"{against}, {other.seconds:.2f} s", f"{ratio:.2f}×")
