"""What the Python package adds to a solve. It needs the package, CVXPY and Python 3.11."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import qdpj
from qdpj._cvxpy.compiled import Compiled
from qdpj._cvxpy.coupling import read
from qdpj._cvxpy.nodes import Layout
from qdpj._cvxpy.options import Choices
from qdpj._cvxpy.solver import prepare
from scipy import sparse

PERIODS = 24
RAMP = 15.0
SIZES = (250, 500, 1000, 2000)
REPEATS = 3
SOLVES: dict[str, qdpj.Options] = {
    "processes, tree": {"consensus": "tree"},
    "processes, tree, newton": {"consensus": "tree", "method": "newton"},
    "sim, tree": {"on": "sim", "consensus": "tree"},
    "sim, tree, newton": {"on": "sim", "consensus": "tree", "method": "newton"},
}


def plants(count: int) -> np.ndarray:
    """Each row is a plant's curvature, marginal cost and capacity."""
    return np.random.default_rng(0).uniform([0.05, 10, 50], [0.2, 40, 150], (count, 3))


def demand(count: int) -> np.ndarray:
    return count * (50 - 25 * np.cos(np.linspace(0, 2 * np.pi, PERIODS)))


def from_arrays(count: int) -> qdpj.Problem:
    changes = sparse.eye_array(PERIODS - 1, PERIODS, k=1) - sparse.eye_array(PERIODS - 1, PERIODS)
    nodes = [
        qdpj.Node(
            f"plant{i}",
            quadratic=curvature,
            linear=np.full(PERIODS, cost),
            lower=0,
            upper=capacity,
            constraints={"matrix": changes * (1 + i / count), "lower": -RAMP, "upper": RAMP},
        )
        for i, (curvature, cost, capacity) in enumerate(plants(count))
    ]
    return qdpj.Problem(nodes, equals=demand(count))


def from_cvxpy(count: int) -> tuple[cp.Problem, list[cp.Constraint]]:
    outputs, costs, local = [], [], []
    for i, (curvature, cost, capacity) in enumerate(plants(count)):
        output = cp.Variable(PERIODS, name=f"plant{i}")
        changes = (1 + i / count) * cp.diff(output)
        costs.append(curvature / 2 * cp.sum_squares(output) + cost * cp.sum(output))
        local += [output >= 0, output <= capacity, changes >= -RAMP, changes <= RAMP]
        outputs.append(output)
    balance = cp.sum(cp.vstack(outputs), axis=0) == demand(count)
    return cp.Problem(cp.Minimize(cp.sum(cp.hstack(costs))), [*local, balance]), [balance]


def split(problem: cp.Problem, coupling: list[cp.Constraint]) -> qdpj.Problem:
    defaults = Choices({})
    _, compiled, parts = prepare(problem, coupling, None, defaults)
    return Layout(compiled, parts, defaults.tolerance).problem()


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def stages(count: int) -> dict[str, float]:
    """The seconds of each, with fresh objects, since CVXPY caches what it has compiled."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "arrays.toml")
        check = [str(Path(sys.executable).with_name("qdpj")), "check", str(file)]
        found = {
            "Build and write": seconds(lambda: from_arrays(count).save(file)),
            "Read and validate": seconds(lambda: subprocess.check_output(check)),
        }
        problem, coupling = from_cvxpy(count)
        found["CVXPY compiles"] = seconds(partial(Compiled, problem, read(problem, coupling)))
        problem, coupling = from_cvxpy(count)
        found["The same, split and write"] = seconds(
            lambda: split(problem, coupling).save(Path(folder, "cvxpy.toml"))
        )
    return found


def main() -> None:
    for count in SIZES:
        runs = [stages(count) for _ in range(REPEATS)]
        medians = {stage: statistics.median(run[stage] for run in runs) for stage in runs[0]}
        print(count, "nodes:", ", ".join(f"{name} {time:.3g} s" for name, time in medians.items()))
    time_solves()


def time_solves() -> None:
    optimum = from_cvxpy(1000)[0].solve(cp.CLARABEL)
    for name, options in SOLVES.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            result = qdpj.solve(from_arrays(1000), **options)
        if not abs((result.objective or 0) / optimum - 1) < 1e-5:
            sys.exit(f"{name} ended {result.status} at {result.objective}, not at {optimum}")
        print(f"1000 nodes, {name}: {result.seconds['solve']:.3g} s solving")


if __name__ == "__main__":
    main()
