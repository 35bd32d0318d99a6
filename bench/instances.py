"""The problems of the benchmark, written out for every contender, with their exact solutions."""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sparse
from numpy.typing import NDArray

Array = NDArray[np.float64]
Links = list[tuple[int, int]]

# The relative error to which every contender must solve.
TARGET = 1e-6


class Instance:
    """A problem whose optimum is known without any contender."""

    target = TARGET

    def __init__(self, folder: Path, optimum: Array) -> None:
        folder.mkdir()
        self.folder, self.topology, self.optimum = folder, folder / "topology.toml", optimum

    def error(self, x: Array) -> float:
        """Σ‖x_i − x_i*‖₁ over Σ‖x_i*‖₁."""
        return float(np.abs(x - self.optimum).sum() / np.abs(self.optimum).sum())


def write_matrix(path: Path, matrix: sparse.sparray) -> None:
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    scipy.io.mmwrite(path, entries, symmetry="general")


def ring_with_random_links(nodes: int, out_degree: int) -> Links:
    """A directed ring, plus links drawn from a fixed seed."""
    draw, links = np.random.default_rng(0), []
    for node in range(nodes):
        hops = [1, *draw.choice(np.arange(2, nodes), out_degree - 1, replace=False)]
        links += [(node, int(node + hop) % nodes) for hop in hops]
    return links


class Exchange(Instance):
    """Minimize Σ ½‖C_i x_i − e_i‖² subject to Σ x_i = 0, with standard normal data."""

    def __init__(self, folder: Path, shape: tuple[int, int, int], links: Links) -> None:
        """`shape` is the number of nodes, and the rows and columns of each C_i."""
        draw = np.random.default_rng(0)
        c, e = draw.standard_normal(shape), draw.standard_normal(shape[:2])
        self.links, self.nodes, self.variables = links, shape[0], shape[2]
        self.hessians, self.fits = c.transpose(0, 2, 1) @ c, np.einsum("irj,ir->ij", c, e)
        inverses = np.linalg.inv(self.hessians)
        alone = np.einsum("ijk,ik->ij", inverses, self.fits)
        super().__init__(folder, alone - inverses @ np.linalg.solve(inverses.sum(0), alone.sum(0)))

        np.savez(folder / "instance", hessians=self.hessians, fits=self.fits, links=links)
        text = f"coupling.equals = {[0] * self.variables}\n"
        outs: list[list[str]] = [[] for _ in range(self.nodes)]
        for source, target in links:
            outs[source].append(str(target))
        for node, out in enumerate(outs):
            np.save(folder / f"c{node}", c[node])
            text += f"[[node]]\nname = '{node}'\nout = {out}\n"
            text += f"least_squares = {{ c = 'c{node}.npy', e = {e[node].tolist()} }}\n"
        self.topology.write_text(text)

    def step_matrices(self, weight: float) -> Array:
        """The inverses of C_iᵀC_i + weight·I."""
        shifted = self.hessians + weight * np.eye(self.variables)
        return np.asarray(np.linalg.inv(shifted), np.float64)


class Separable(Instance):
    """Minimize Σ ½ x_iᵀ diag(q_i) x_i + c_iᵀx_i subject to Σ x_i = demand, with many rows."""

    def __init__(self, folder: Path, nodes: int, rows: int) -> None:
        draw = np.random.default_rng(0)
        demand = draw.uniform(1, 2, rows)
        q, c = draw.uniform(1, 4, (nodes, rows)), draw.uniform(0, 1, (nodes, rows))
        prices = (demand + (c / q).sum(0)) / (1 / q).sum(0)
        super().__init__(folder, (prices - c) / q)

        np.save(folder / "demand", demand)
        text = "coupling.equals = 'demand.npy'\n"
        for node in range(nodes):
            np.save(folder / f"q{node}", q[node])
            np.save(folder / f"c{node}", c[node])
            text += f"[[node]]\nname = '{node}'\n"
            text += f"quadratic = 'q{node}.npy'\nlinear = 'c{node}.npy'\n"
        self.topology.write_text(text)
