"""Cuts a compiled problem's matrices into the data of its nodes."""

from itertools import groupby

import numpy as np
from scipy import sparse

from .._node import Cones, Node
from .._problem import Problem
from . import bounds
from .compiled import Compiled, Cone
from .parts import Parts


class Layout:
    """Assigns each column, local row and cone of a compiled problem to its part."""

    def __init__(self, compiled: Compiled, parts: Parts, tolerance: float) -> None:
        self._compiled, self._names = compiled, parts.names
        # In each part, the user's variables come first, and then those that CVXPY has added.
        owned = np.concatenate([owner.in_order for owner in compiled.owners])
        added = np.setdiff1d(np.arange(len(compiled.c)), owned)
        self.columns = self._by_part(np.concatenate([owned, added]), parts.of_columns)
        # This is each column's index within its part.
        self._places = np.empty(len(compiled.c), dtype=int)
        for columns in self.columns:
            self._places[columns] = np.arange(len(columns))

        # A local row belongs to the part of its columns. Rows are assigned by blocks, so that a
        # cone's constant row stays with the cone's other rows.
        self._blocks = compiled.block_of_rows()
        entries = compiled.a.tocoo()
        part_of_blocks = np.zeros(len(compiled.b), dtype=int)
        part_of_blocks[self._blocks[entries.row]] = parts.of_columns[entries.col]
        part_of_rows = part_of_blocks[self._blocks]
        linear = np.setdiff1d(np.arange(compiled.linear_rows), compiled.shared_rows)
        self._is_idle = bounds.constant_rows_that_hold(compiled)
        linear = linear[~self._is_idle[linear]]
        # CVXPY states bounds as rows. A row with one entry becomes a bound again, which a node's
        # local step handles more cheaply.
        is_bound = np.diff(compiled.a.indptr)[linear] == 1
        self._lower, self._upper = bounds.of_rows(compiled, linear[is_bound], tolerance)
        self._rows = self._by_part(linear[~is_bound], part_of_rows)
        conic = np.arange(compiled.linear_rows, len(compiled.b))
        self._cone_rows = self._by_part(conic, part_of_rows)
        # CVXPY rewrites `supply >= demand` as `-supply <= -demand`. Rows with mostly negative
        # entries are negated again, or the report would draw the schedule upside down.
        self.signs = np.where(compiled.a[compiled.shared_rows].sign().sum(axis=1) < 0, -1.0, 1.0)

    def _by_part(self, indices: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
        """Splits `indices` into one array for each part, and keeps their order."""
        counts = np.bincount(parts[indices], minlength=len(self._names))
        in_order = indices[np.argsort(parts[indices], kind="stable")]
        return np.split(in_order, np.cumsum(counts)[:-1])

    def problem(self) -> Problem:
        """Returns the problem of these nodes."""
        compiled, shared = self._compiled, self._compiled.shared_rows
        # In the transpose, a node's columns are rows, which CSR can pick without a scan.
        by_column = (sparse.diags_array(self.signs) @ compiled.a[shared]).T.tocsr()
        nodes = [self._node(part, by_column) for part in range(len(self._names))]
        # The objective's constant belongs to no part, and only the sum of the costs matters.
        nodes[0].constant = compiled.constant
        # Negating a row swaps its bounds, and sorting puts them back in order.
        lower, upper = np.sort(self.signs * [compiled.lower_bounds(shared), compiled.b[shared]], 0)
        # A shared row without entries is kept, so that every row has its multiplier. Its bounds are
        # widened to include zero, which they may miss by round-off.
        is_idle = self._is_idle[shared]
        lower[is_idle] = np.minimum(lower[is_idle], 0)
        upper[is_idle] = np.maximum(upper[is_idle], 0)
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
        """Returns some rows that lie within a part, with only that part's columns.

        The columns are renumbered directly, since SciPy's slicing would scan all columns for each
        part.
        """
        chosen = matrix[rows]
        shape = (len(rows), len(self.columns[part]))
        return sparse.csr_array((chosen.data, self._places[chosen.indices], chosen.indptr), shape)

    def _cones(self, part: int) -> list[Cones]:
        """Returns a part's cones, with one stack for each run of equal cones."""
        compiled = self._compiled

        def cone_of(row: int) -> Cone:
            # Each linear row is a block of its own, and the cones' blocks follow them.
            return compiled.cones[self._blocks[row] - compiled.linear_rows]

        stacks = []
        for cone, run in groupby(self._cone_rows[part], cone_of):
            rows = np.array(list(run))
            # CVXPY has b − Ax in the cone, and a node has matrix·x + offset.
            matrix = -self._select(compiled.a, rows, part)
            stack: Cones = {"kind": cone.kind, "matrix": matrix, "offset": compiled.b[rows]}
            if cone.kind == "second_order":
                stack["size"] = cone.size
            if cone.exponent is not None:
                stack["exponent"] = cone.exponent
            stacks.append(stack)
        return stacks
