"""Runs a2dr as an outside program, at the best step that a search finds."""

import math
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from contenders import HERE, TIME_LIMIT, Sample
from instances import Exchange
from programs import Program

# A step is judged after this many seconds, if it has not reached the target by then.
TRIAL_SECONDS = 2.0
# The search goes by these factors, the coarsest first.
FACTORS = (10.0, 3.0, 1.5)


def run(folder: Path, step: float, seconds: float) -> Sample:
    """Its `error` is the least of any iterate. It has no network, so it sends nothing."""
    out, nan = folder / "a2dr.npz", float("nan")
    out.unlink(missing_ok=True)
    command = [sys.executable, HERE / "a2dr_peer.py", folder / "problem.pickle", step, seconds, out]
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if ended.returncode != -signal.SIGKILL or not out.exists():
        sys.exit(f"{command} failed:\n{ended.stderr}")
    end = np.load(out)
    solve, iterations, error = end["figures"].tolist()
    return Sample(solve, nan, nan, iterations, nan, end["x"], error)


def tuned(problem: Exchange | Program, folder: Path) -> Callable[[], Sample]:
    """Of two steps, the better takes fewer iterations to the target, or else comes nearer to it."""
    (folder / "problem.pickle").write_bytes(pickle.dumps(problem))

    @cache
    def effort(step: float) -> tuple[float, float]:
        sample = run(folder, step, TRIAL_SECONDS)
        return sample.iterations if sample.error <= problem.target else math.inf, sample.error

    best = 1.0
    for factor in FACTORS:
        center = None
        while center != best:
            center = best
            nearby = [float(f"{step:.3g}") for step in (center, center / factor, center * factor)]
            best = min(nearby, key=effort)
    return partial(run, folder, best, TIME_LIMIT)
