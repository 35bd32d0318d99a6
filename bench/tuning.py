"""Finds each peer's best parameters for an instance, on a NumPy model of its iteration."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from instances import TARGET, Array, Exchange

# A search scales each parameter up and down by these factors, the coarsest first.
FACTORS = (2.0, 1.4, 1.15, 1.05, 1.02)
# No parameters that need more iterations than this are of interest.
MOST_ITERATIONS = 50_000
DIVERGED = 1e6


@dataclass(frozen=True)
class Admm:
    """The parameters of over-relaxed PJ-ADMM. The paper has weight = Nρ and no relaxation."""

    rho: float
    weight: float
    relaxation: float = 1.0

    def __str__(self) -> str:
        return f"ρ = {self.rho:.3g}, t = {self.weight:.3g}, relaxation {self.relaxation:.3g}"


def admm_path(problem: Exchange, admm: Admm, wire: type = np.float64) -> Iterator[Array]:
    """The iterates of pjadmm.c, which adds them up as numbers of the type `wire`."""
    inverses = problem.step_matrices(admm.weight)
    center, multipliers = np.zeros_like(problem.fits), np.zeros(problem.variables)
    while True:
        x = np.matvec(inverses, problem.fits + admm.weight * center - multipliers)
        yield x
        total = x.astype(wire).sum(0)
        multipliers = multipliers + admm.relaxation * admm.rho * (2 * total - center.sum(0))
        center = center + admm.relaxation * (x - center)


def quasi_newton_path(problem: Exchange) -> Iterator[Array]:
    """The iterates of quasi_newton.c, one for each of its sums."""
    inverses = problem.step_matrices(0)
    x, diagonal = np.matvec(inverses, problem.fits), inverses.sum(0).diagonal()
    direction, last_size = np.zeros(problem.variables), 1.0
    while True:
        yield x
        total = x.sum(0)
        size = total @ (total / diagonal)
        direction, last_size = total / diagonal + size / last_size * direction, size
        change = inverses @ direction
        x = x - size / (direction @ change.sum(0)) * change


def tracking_path(problem: Exchange, step: float) -> Iterator[Array]:
    """The iterates of disropt_peer.py."""
    hears = np.eye(problem.nodes)
    for source, target in problem.links:
        hears[target, source] = 1
    pull, push = hears / hears.sum(1, keepdims=True), hears / hears.sum(0)
    inverses, multipliers = problem.step_matrices(0), np.zeros_like(problem.fits)
    # The gradient of a node's part of the dual is −x.
    x = np.matvec(inverses, problem.fits)
    tracker = -x
    while True:
        multipliers = pull @ multipliers - step * tracker
        earlier, x = x, np.matvec(inverses, problem.fits - multipliers)
        tracker = push @ (tracker + earlier - x)
        yield x


def effort(problem: Exchange, path: Iterator[Array], limit: float = MOST_ITERATIONS) -> float:
    """The iterations to the target error, with a fraction that lets a search see small gains."""
    earlier = 1.0
    for done, x in enumerate(path):
        error = problem.error(x)
        if error <= TARGET:
            return done + math.log(earlier / TARGET) / math.log(earlier / error)
        if done >= min(limit, MOST_ITERATIONS) or error > DIVERGED:
            break
        earlier = error
    return math.inf


def iterations(problem: Exchange, path: Iterator[Array]) -> int:
    """The first iteration that is within the target error."""
    return math.ceil(effort(problem, path))


def search(
    problem: Exchange, path: Callable[..., Iterator[Array]], start: tuple[float, ...]
) -> tuple[float, ...]:
    """Moves to the best of the neighbouring grid points while that gains, on ever finer grids."""
    best, least = start, effort(problem, path(*start))

    @cache
    def try_out(point: tuple[float, ...]) -> float:
        return effort(problem, path(*point), least)

    for factor in FACTORS:
        center = None
        while center != best:
            center = best
            choices = [(float(f"{v / factor:.4g}"), v, float(f"{v * factor:.4g}")) for v in center]
            for point in itertools.product(*choices):
                if try_out(point) < least:
                    best, least = point, try_out(point)
    return best


def papers_admm(problem: Exchange) -> Admm:
    return Admm(rho=0.01, weight=0.01 * (problem.nodes + 0.001))


def best_admm(problem: Exchange) -> Admm:
    def admm(rho: float, weight: float, room: float) -> Admm:
        """Relaxation must stay below 2, so the search is over the room that is left."""
        return Admm(rho, weight, 2 - room)

    paper = papers_admm(problem)
    start = (paper.rho, paper.weight, 1.0)
    return admm(*search(problem, lambda *point: admm_path(problem, admm(*point)), start))


def best_tracking_step(problem: Exchange) -> float:
    return search(problem, lambda step: tracking_path(problem, step), (0.01,))[0]
