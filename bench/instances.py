"""The problems of the benchmark, written out for every contender, with their exact solutions."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Links = list[tuple[int, int]]


def ring_with_random_links(nodes: int, out_degree: int) -> Links:
    """A directed ring, plus links drawn from a fixed seed."""
    draw, links = np.random.default_rng(0), []
    for node in range(nodes):
        hops = [1, *draw.choice(np.arange(2, nodes), out_degree - 1, replace=False)]
        links += [(node, int(node + hop) % nodes) for hop in hops]
    return links


class Exchange:
    """Minimize Σ ½‖C_i x_i − e_i‖² subject to Σ x_i = 0, with standard normal data."""

    def __init__(self, folder: Path, shape: tuple[int, int, int], links: Links) -> None:
        """`shape` is the number of nodes, and the rows and columns of each C_i."""
        draw = np.random.default_rng(0)
        c, e = draw.standard_normal(shape), draw.standard_normal(shape[:2])
        self.folder, self.links, self.nodes, self.variables = folder, links, shape[0], shape[2]
        self.hessians, self.fits = c.transpose(0, 2, 1) @ c, np.einsum("irj,ir->ij", c, e)
        inverses = np.linalg.inv(self.hessians)
        alone = np.einsum("ijk,ik->ij", inverses, self.fits)
        self.optimum = alone - inverses @ np.linalg.solve(inverses.sum(0), alone.sum(0))

        folder.mkdir()
        np.savez(folder / "instance", hessians=self.hessians, fits=self.fits, links=links)
        text = f"coupling.equals = {[0] * self.variables}\n"
        for node in range(self.nodes):
            np.save(folder / f"c{node}", c[node])
            out = [str(target) for source, target in links if source == node]
            text += f"[[node]]\nname = '{node}'\nout = {out}\n"
            text += f"least_squares = {{ c = 'c{node}.npy', e = {e[node].tolist()} }}\n"
        self.topology = folder / "topology.toml"
        self.topology.write_text(text)

    def error(self, x: Array) -> float:
        """Σ‖x_i − x_i*‖₁ over Σ‖x_i*‖₁."""
        return float(np.abs(x - self.optimum).sum() / np.abs(self.optimum).sum())

    def step_matrices(self, rho: float) -> Array:
        """The inverses of C_iᵀC_i + tI in plain PJ-ADMM."""
        shift = rho * (self.nodes + 0.001) * np.eye(self.variables)
        return np.asarray(np.linalg.inv(self.hessians + shift), np.float64)

    def plain_iterations(self, rho: float, target: float) -> int:
        """How many iterations plain PJ-ADMM needs for the target error."""
        inverses, weight = self.step_matrices(rho), rho * (self.nodes + 0.001)
        x, multipliers, iterations = 0 * self.fits, np.zeros(self.variables), 0
        while self.error(x) > target:
            pull = self.fits + weight * x - multipliers - rho * x.sum(0)
            x = np.einsum("ijk,ik->ij", inverses, pull)
            multipliers, iterations = multipliers + rho * x.sum(0), iterations + 1
        return iterations


def write_separable(path: Path, nodes: int, rows: int) -> Path:
    """A topology with many rows and diagonal costs."""
    draw, text = np.random.default_rng(0), "coupling.equals = 'demand.npy'\n"
    path.mkdir()
    np.save(path / "demand", draw.uniform(1, 2, rows))
    for node in range(nodes):
        np.save(path / f"q{node}", draw.uniform(1, 4, rows))
        np.save(path / f"c{node}", draw.uniform(0, 1, rows))
        text += f"[[node]]\nname = '{node}'\nquadratic = 'q{node}.npy'\nlinear = 'c{node}.npy'\n"
    (path / "topology.toml").write_text(text)
    return path / "topology.toml"
