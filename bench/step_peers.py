"""OSQP and DAQP on a series of proximal steps, each kept warm from one step to the next.

Both minimize ½ Σ shape·(x − center)², which has the step's solution whatever its scale, so they
factor anew only when the shape changes. The seconds are their own clocks', without Python's share.
"""

import itertools
from collections.abc import Callable, Mapping
from functools import partial

import daqp
import numpy as np
import osqp
import scipy.sparse as sparse
from instances import Array
from schedules import Block, Steps

Peer = Callable[[Steps], tuple[Array, Array]]
# DAQP is dense, and beyond this many periods takes seconds for a step.
DAQP_PERIODS = 168
# Beyond this many, a search of OSQP's settings would take hours. The last search's ranking stands.
SEARCH_PERIODS = 168
OSQP_SETTINGS = [
    dict(eps_abs=eps, eps_rel=eps, polishing=polishing, check_termination=every, scaling=scaling)
    for eps, polishing, every, scaling in itertools.product(
        [1e-5, 1e-6, 1e-7, 1e-8, 1e-9], [False, True], [5, 25], [0, 10]
    )
]


def error(points: Array, exact: Array) -> float:
    """The largest difference, as a share of the largest variable."""
    return float(np.abs(points - exact).max() / np.abs(exact).max())


def with_osqp(block: Block, settings: Mapping[str, object], steps: Steps) -> tuple[Array, Array]:
    size, solver = len(block.upper), osqp.OSQP()
    rows = sparse.vstack([block.rows, sparse.identity(size)], format="csc")
    lower, upper = np.r_[block.inflows, np.zeros(size)], np.r_[block.inflows, block.upper]
    shapes = steps.shapes / steps.shapes.max()
    hessian = sparse.diags(shapes[0], format="csc")
    solver.setup(
        hessian, np.zeros(size), rows, lower, upper, verbose=False, max_iter=20_000, **settings
    )
    points, seconds = [], []
    for center, shape, last in zip(steps.centers, shapes, [shapes[0], *shapes], strict=False):
        solver.update(q=-shape * center, **({} if np.array_equal(shape, last) else {"Px": shape}))
        result = solver.solve(raise_error=False)
        points.append(result.x.copy())
        seconds.append(result.info.update_time + result.info.solve_time + result.info.polish_time)
    return np.array(points), np.array(seconds)


def with_daqp(block: Block, steps: Steps) -> tuple[Array, Array]:
    size, solver = len(block.upper), daqp.Model()
    lower, upper = np.r_[np.zeros(size), block.inflows], np.r_[block.upper, block.inflows]
    sense = np.r_[np.zeros(size), np.full(block.periods, 5)].astype(np.intc)
    shapes = steps.shapes / steps.shapes.max()
    solver.setup(np.diag(shapes[0]), np.zeros(size), block.rows.toarray(), upper, lower, sense)
    points, seconds = [], []
    for center, shape, last in zip(steps.centers, shapes, [shapes[0], *shapes], strict=False):
        solver.update(f=-shape * center, H=None if np.array_equal(shape, last) else np.diag(shape))
        x, _, _, info = solver.solve()
        points.append(np.array(x))
        seconds.append(info["solve_time"])
    return np.array(points), np.array(seconds)


class Peers:
    """Gives OSQP its quickest settings that keep within an error."""

    def __init__(self, allowed: float) -> None:
        self.allowed, self.ranking = allowed, OSQP_SETTINGS

    def tuned(self, block: Block, steps: Steps, exact: Array) -> dict[str, Peer]:
        """The peers that can take these steps."""
        if block.log.any():
            return {}
        if block.periods <= SEARCH_PERIODS or self.ranking is OSQP_SETTINGS:
            trials = [(with_osqp(block, settings, steps), settings) for settings in OSQP_SETTINGS]
            trials.sort(key=lambda trial: trial[0][1].sum())
            self.ranking = [own for (x, _), own in trials if error(x, exact) <= self.allowed]
        peers: dict[str, Peer] = {}
        if block.periods <= DAQP_PERIODS:
            peers["DAQP"] = partial(with_daqp, block)
        for settings in self.ranking:
            if error(with_osqp(block, settings, steps)[0], exact) <= self.allowed:
                return peers | {"OSQP": partial(with_osqp, block, settings)}
        return peers
