"""Nodes with a store, and a small power system in which they run for any number of hours."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sparse
from instances import Array, write_matrix


@dataclass
class Block:
    """A node with the cost −Σ log·ln x, under 0 ≤ x ≤ upper and rows·x = inflows."""

    a: sparse.csc_matrix
    log: Array
    upper: Array
    rows: sparse.csc_matrix
    inflows: Array

    @property
    def periods(self) -> int:
        return len(self.inflows)


class Steps:
    """Proximal steps, one to a row of the table."""

    def __init__(self, table: Array) -> None:
        self.table, self.scales = table, table[:, -1]
        self.centers, self.shapes = np.hsplit(table[:, :-1], 2)


def store(periods: int, supplies: list[float], gains: list[float], limits: list[float]) -> Block:
    """Two flows in each hour, and then the level of a store that starts half full."""
    one = sparse.identity(periods)
    change = one - sparse.eye(periods, k=-1)
    return Block(
        a=sparse.hstack([supply * one for supply in [*supplies, 0]], format="csc"),
        log=np.zeros(3 * periods),
        upper=np.repeat(limits, periods).astype(float),
        rows=sparse.hstack([-gain * one for gain in gains] + [change], format="csc"),
        inflows=np.r_[limits[-1] / 2, np.zeros(periods - 1)],
    )


def battery(periods: int) -> Block:
    """It charges and discharges at up to 25 MW with losses, and holds four hours of that."""
    return store(periods, supplies=[-1, 1], gains=[0.93, -1 / 0.93], limits=[25, 25, 100])


def buffered_load(periods: int) -> Block:
    """It fills a tank with power, and draws from it for a logarithmic utility."""
    block = store(periods, supplies=[-1, 0], gains=[1, -1], limits=[40, 40, 100])
    block.log[periods : 2 * periods] = np.random.default_rng(0).uniform(200, 800, periods)
    return block


def daily_demand(periods: int, mean: float) -> Array:
    hours, noise = np.arange(periods), np.random.default_rng(0).standard_normal(periods)
    return mean * (1 + 0.3 * np.sin(np.pi * hours / 12) + 0.05 * noise)


def write_topology(folder: Path, block: Block) -> Path:
    """The block, and three plants that meet a daily demand with it."""
    demand = daily_demand(block.periods, 250)
    write_matrix(folder / "a.mtx", block.a)
    write_matrix(folder / "rows.mtx", block.rows)
    text = f"coupling.equals = {demand.tolist()}\n[[node]]\nname = 'store'\na = 'a.mtx'\n"
    text += f"log = {block.log.tolist()}\nlower = 0\nupper = {block.upper.tolist()}\n"
    text += f"constraints = {{ matrix = 'rows.mtx', equals = {block.inflows.tolist()} }}\n"
    for cost in (20, 35, 60):
        text += f"[[node]]\nname = 'plant{cost}'\nlinear = {cost}\n"
        text += "quadratic = 0.05\nlower = 0\nupper = 140\n"
    (folder / "topology.toml").write_text(text)
    return folder / "topology.toml"
