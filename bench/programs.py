"""Problems with bounds and local rows, and their optima from CVXPY."""

from dataclasses import dataclass
from pathlib import Path

import cvxpy
import numpy as np
import scipy.sparse as sparse
from instances import Array, write_matrix

TERMS = ("linear", "quadratic", "log", "lower", "upper")


@dataclass
class Party:
    """A node with a separable cost, under bounds and least ≤ rows·x ≤ most."""

    a: sparse.sparray
    upper: Array | float = np.inf
    lower: Array | float = 0.0
    linear: Array | float = 0.0
    quadratic: Array | float = 0.0
    log: Array | float = 0.0
    rows: sparse.sparray | None = None
    least: Array | float = -np.inf
    most: Array | float = np.inf

    def term(self, name: str) -> Array:
        return np.broadcast_to(getattr(self, name), self.a.shape[1]).astype(float)

    def local_rows(self) -> tuple[sparse.sparray, Array, Array]:
        rows = sparse.csr_array((0, self.a.shape[1])) if self.rows is None else self.rows
        least, most = (np.broadcast_to(side, rows.shape[0]) for side in (self.least, self.most))
        return rows, least, most


def within(values: cvxpy.Expression, least: Array, most: Array) -> list[cvxpy.Constraint]:
    fixed = least == most
    below, above = np.isfinite(least) & ~fixed, np.isfinite(most) & ~fixed
    limits = [values[fixed] == most[fixed]] if fixed.any() else []
    limits += [values[below] >= least[below]] if below.any() else []
    return limits + ([values[above] <= most[above]] if above.any() else [])


class Program:
    """Minimize the parties' costs under least ≤ Σ A_i x_i ≤ most. Their data lie end to end."""

    # The share by which a contender may miss the optimal cost, and the shared rows.
    target = 1e-5

    def __init__(
        self, parties: list[Party], least: Array, most: Array, constant: float = 0
    ) -> None:
        self.parties, self.least, self.most, self.constant = parties, least, most, constant
        self.a = sparse.hstack([party.a for party in parties], format="csr")
        self.linear, self.quadratic, self.log, self.lower, self.upper = (
            np.concatenate([party.term(name) for party in parties]) for name in TERMS
        )
        rows, row_least, row_most = zip(*(party.local_rows() for party in parties), strict=True)
        self.rows = sparse.block_diag(rows, format="csr")
        self.row_least, self.row_most = np.concatenate(row_least), np.concatenate(row_most)
        self.optimal_cost = self.solve()

    def bounds_at(self, demand: float) -> tuple[Array, Array]:
        """The shared rows' bounds when the demand is this many times what it is."""
        return demand * self.least, demand * self.most

    def cost(self, x: Array) -> float:
        logged = self.log > 0
        smooth = self.constant + self.linear @ x + self.quadratic @ x**2 / 2
        return float(smooth - self.log[logged] @ np.log(x[logged]))

    def solve(self) -> float:
        x, logged = cvxpy.Variable(len(self.linear)), self.log > 0
        cost = self.constant + self.linear @ x
        if self.quadratic.any():
            cost += self.quadratic @ cvxpy.square(x) / 2
        if logged.any():
            cost -= self.log[logged] @ cvxpy.log(x[logged])
        limits = within(x, self.lower, self.upper) + within(self.a @ x, self.least, self.most)
        if self.rows.shape[0]:
            limits += within(self.rows @ x, self.row_least, self.row_most)
        problem = cvxpy.Problem(cvxpy.Minimize(cost), limits)
        problem.solve(solver="HIGHS" if cost.is_affine() else "CLARABEL")
        assert problem.status == "optimal", problem.status
        return float(problem.value)

    def error(self, x: Array) -> float:
        """The cost's relative error, or the largest miss of a row over the size of its terms."""
        worst = abs(self.cost(x) / self.optimal_cost - 1)
        for matrix, least, most in (
            (self.a, self.least, self.most),
            (self.rows, self.row_least, self.row_most),
        ):
            sums, sizes = matrix @ x, np.maximum(abs(matrix) @ abs(x), abs(x).mean())
            worst = (np.maximum(least - sums, sums - most) / sizes).max(initial=worst)
        return float(worst)

    def write_topology(self, folder: Path) -> None:
        text = f"coupling = {{ lower = {self.least.tolist()}, upper = {self.most.tolist()} }}\n"
        for node, party in enumerate(self.parties):
            text += f"[[node]]\nname = '{node}'\na = 'a{node}.mtx'\n"
            text += "".join(f"{name} = {party.term(name).tolist()}\n" for name in TERMS)
            write_matrix(folder / f"a{node}.mtx", party.a)
            if party.rows is not None:
                rows, least, most = party.local_rows()
                write_matrix(folder / f"rows{node}.mtx", rows)
                text += f"[node.constraints]\nmatrix = 'rows{node}.mtx'\n"
                text += f"lower = {least.tolist()}\nupper = {most.tolist()}\n"
        (folder / "topology.toml").write_text(text)
