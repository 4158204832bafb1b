"""Alternating runs, medians, and tables."""

import statistics
import time


def race(*calls, seconds=2.0, least=3):
    """Call each in turn, round after round; return each one's median time. Warm them up first."""
    times = [[] for _ in calls]
    deadline = time.perf_counter() + seconds
    while len(times[0]) < least or time.perf_counter() < deadline:
        for call, own in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def ms(seconds):
    if seconds >= 2:
        return f"{seconds:.1f} s"
    return f"{seconds * 1e3:,.{0 if seconds >= 0.1 else 1 if seconds >= 0.002 else 2}f} ms"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *columns):
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))
