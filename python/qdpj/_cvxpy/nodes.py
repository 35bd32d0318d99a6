"""Sorts a compiled problem's rows and columns into the keys of its nodes."""

from itertools import groupby

import numpy as np
from scipy import sparse

from .._node import Cones, Node
from .._problem import Problem
from . import bounds
from .compiled import Compiled, Cone
from .parts import Parts


class Layout:
    """The columns and the local rows of each part."""

    def __init__(self, compiled: Compiled, parts: Parts, tolerance: float) -> None:
        self._compiled, self._names = compiled, parts.names
        owned = np.concatenate([owner.in_order for owner in compiled.owners])
        added = np.setdiff1d(np.arange(len(compiled.c)), owned)
        self.columns = self._by_part(np.concatenate([owned, added]), parts.of_columns)
        # Each column's place within its part.
        self._places = np.empty(len(compiled.c), dtype=int)
        for columns in self.columns:
            self._places[columns] = np.arange(len(columns))

        self._blocks = compiled.block_of_rows()
        entries = compiled.a.tocoo()
        part_of_blocks = np.zeros(len(compiled.b), dtype=int)
        part_of_blocks[self._blocks[entries.row]] = parts.of_columns[entries.col]
        part_of_rows = part_of_blocks[self._blocks]
        linear = np.setdiff1d(np.arange(compiled.linear_rows), compiled.shared_rows)
        self._is_idle = bounds.constant_rows_that_hold(compiled)
        linear = linear[~self._is_idle[linear]]
        is_bound = np.diff(compiled.a.indptr)[linear] == 1
        self._lower, self._upper = bounds.of_rows(compiled, linear[is_bound], tolerance)
        self._rows = self._by_part(linear[~is_bound], part_of_rows)
        conic = np.arange(compiled.linear_rows, len(compiled.b))
        self._cone_rows = self._by_part(conic, part_of_rows)
        # CVXPY has turned `supply >= demand` round, which would draw the schedule upside down.
        self.signs = np.where(compiled.a[compiled.shared_rows].sign().sum(axis=1) < 0, -1.0, 1.0)

    def _by_part(self, indices: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
        counts = np.bincount(parts[indices], minlength=len(self._names))
        in_order = indices[np.argsort(parts[indices], kind="stable")]
        return np.split(in_order, np.cumsum(counts)[:-1])

    def problem(self) -> Problem:
        compiled, shared = self._compiled, self._compiled.shared_rows
        by_column = (sparse.diags_array(self.signs) @ compiled.a[shared]).T.tocsr()
        nodes = [self._node(part, by_column) for part in range(len(self._names))]
        nodes[0].constant = compiled.constant
        lower, upper = np.sort(self.signs * [compiled.lower_bounds(shared), compiled.b[shared]], 0)
        # A row without entries keeps its place among the prices, but not its round-off.
        is_idle = self._is_idle[shared]
        lower[is_idle], upper[is_idle] = (
            np.minimum(lower, 0)[is_idle],
            np.maximum(upper, 0)[is_idle],
        )
        return Problem(nodes, lower=lower, upper=upper, names=compiled.row_names)

    def _node(self, part: int, shared_by_column: sparse.csr_array) -> Node:
        compiled, columns, rows = self._compiled, self.columns[part], self._rows[part]
        node = Node(
            self._names[part],
            a=shared_by_column[columns].T,
            linear=compiled.c[columns],
            lower=self._lower[columns],
            upper=self._upper[columns],
            cones=self._cones(part) or None,
        )
        if (quadratic := self._select(compiled.p, columns, part)).nnz:
            node.quadratic = quadratic
        if len(rows):
            node.constraints = {
                "matrix": self._select(compiled.a, rows, part),
                "lower": compiled.lower_bounds(rows),
                "upper": compiled.b[rows],
            }
        return node

    def _select(self, matrix: sparse.csr_array, rows: np.ndarray, part: int) -> sparse.csr_array:
        """Rows that lie within a part. SciPy would take a pass over all columns for each."""
        chosen = matrix[rows]
        shape = (len(rows), len(self.columns[part]))
        return sparse.csr_array((chosen.data, self._places[chosen.indices], chosen.indptr), shape)

    def _cones(self, part: int) -> list[Cones]:
        compiled = self._compiled

        def cone_of(row: int) -> Cone:
            return compiled.cones[self._blocks[row] - compiled.linear_rows]

        stacks = []
        for cone, run in groupby(self._cone_rows[part], cone_of):
            rows = np.array(list(run))
            matrix = -self._select(compiled.a, rows, part)
            stack: Cones = {"kind": cone.kind, "matrix": matrix, "offset": compiled.b[rows]}
            if cone.kind == "second_order":
                stack["size"] = cone.size
            if cone.exponent is not None:
                stack["exponent"] = cone.exponent
            stacks.append(stack)
        return stacks
