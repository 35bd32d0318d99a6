"""Lets contenders take turns, checks their errors, and prints what they took."""

import statistics
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from contenders import Sample, qdpj
from instances import Array, Instance
from programs import Program

Contender = Callable[[], Sample]
Contenders = dict[str, Contender]
Samples = dict[str, list[Sample]]
COLUMNS = {
    "solve": ("solve (s)", 1.0),
    "whole": ("command (s)", 1.0),
    "loopback": ("loopback (MB)", 1e6),
    "iterations": ("iterations", 1.0),
    "memory": ("largest process (MB)", 1e6),
    "error": ("error", 1.0),
}


def checked_error(problem: Instance | Program, x: Array, name: str) -> float:
    """The error of a contender's final point. One that misses the target ends the benchmark."""
    error = problem.error(x)
    if not error <= problem.target:
        sys.exit(f"{name} ended with an error of {error:.3g}, which is above {problem.target:g}")
    return error


def checked(problem: Instance, run: Contender) -> Contender:
    def run_and_check() -> Sample:
        sample = run()
        return replace(sample, error=checked_error(problem, np.asarray(sample.x), str(run)))

    return run_and_check


def ours(problem: Instance, options: str) -> Contender:
    return checked(problem, partial(qdpj, problem, options))


def median(samples: list[Sample], field: str) -> float:
    return float(statistics.median(getattr(sample, field) for sample in samples))


def cell(samples: list[Sample], field: str) -> str:
    values = [getattr(sample, field) / COLUMNS[field][1] for sample in samples]
    low, middle, high = (
        f"{float(f'{pick(values):.3g}'):g}" for pick in (min, statistics.median, max)
    )
    return "" if middle == "nan" else middle if low == high else f"{middle} ({low}–{high})"


def race(title: str, contenders: Contenders, repeats: int) -> Samples:
    """Contenders take turns, so that a slow spell of the machine falls on all alike."""
    samples: Samples = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, run in contenders.items():
            samples[name].append(run())
    print(f"\n| {title} | {' | '.join(column[0] for column in COLUMNS.values())} |")
    print("|---" * (1 + len(COLUMNS)) + "|")
    for name, own in samples.items():
        print(f"| {name} | {' | '.join(cell(own, field) for field in COLUMNS)} |", flush=True)
    print()
    return samples


def ratios(samples: Samples, above: str, below: str) -> None:
    fields = [field for field in COLUMNS if field != "error" and median(samples[below], field) > 0]
    each = [f"{f} {median(samples[above], f) / median(samples[below], f):.3g}×" for f in fields]
    print(f"- {above} over {below}: {', '.join(each)}", flush=True)
