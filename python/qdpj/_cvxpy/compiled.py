"""A whole problem as CVXPY compiles it: minimize ½ xᵀPx + cᵀx, subject to b − Ax in cones.

CVXPY replaces variables and constraints as it compiles. This module traces the user's variables to
their columns, and the shared constraints to their rows.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, Zero
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from .coupling import Shared

_NO_COLUMN = -1


class _Target(ConicSolver):
    """A solver that exists only to tell CVXPY which cones a node has.

    CVXPY then rewrites all other terms in those cones.
    """

    SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, ExpCone, PowCone3D]
    EXP_CONE_ORDER = [0, 1, 2]

    def name(self) -> str:
        return "QDPJ"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """There is nothing to import, since the solver is this package."""

    def cite(self, data: object) -> str:
        return ""

    def solve_via_data(self, *_: object, **__: object) -> None:
        raise cp.SolverError("the shared constraints are not known here; use qdpj.solve_cvxpy")

    def invert(self, solution: dict[str, Any], inverse_data: object) -> object:
        inverted = super().invert(solution, inverse_data)
        # These statistics become the problem's `solver_stats`.
        inverted.attr = solution["attr"]
        return inverted


@dataclass
class Owner:
    """A variable of the user's, and the column of each of its entries."""

    name: str
    columns: np.ndarray
    """This has the variable's shape, and a last axis for the real and imaginary parts.

    An entry outside the pattern of a sparse variable has `_NO_COLUMN`.
    """

    @property
    def dimensions(self) -> int:
        return self.columns.ndim - 1

    @property
    def in_order(self) -> np.ndarray:
        """The variable's columns, in CVXPY's column-major order."""
        columns = self.columns.ravel(order="F")
        return columns[columns != _NO_COLUMN]


@dataclass(frozen=True)
class Cone:
    kind: Literal["second_order", "exponential", "power"]
    size: int
    exponent: float | None = None


class Compiled:
    """The matrices of a compiled problem.

    The rows of `a` and `b` come in this order: the equalities, the inequalities, and then the rows
    of each of the `cones`.
    """

    def __init__(
        self, problem: cp.Problem, coupling: Sequence[Shared], canon_backend: str | None = None
    ) -> None:
        problem = _with_each_once(problem, [shared.constraint for shared in coupling])
        self.chain = _chain(problem, canon_backend)
        with _without_values(problem.variables()):
            data, self.inverse = self.chain.apply(problem)
        self.c, self.b = data["c"], data["b"]
        self.constant = float(self.inverse[-1]["offset"])
        self.a = _without_zeros(data["A"])
        # A linear objective has no P. A shape in its place makes an empty matrix.
        self.p = _without_zeros(data.get("P", (len(self.c), len(self.c))))
        dims, program = data["dims"], data["param_prob"]
        if program.is_mixed_integer():
            raise cp.SolverError("the problem is stated with integer variables")
        self.equalities: int = dims.zero
        self.linear_rows: int = dims.zero + dims.nonneg
        self.cones = [
            *(Cone("second_order", size) for size in dims.soc),
            *[Cone("exponential", 3)] * dims.exp,
            *(Cone("power", 3, float(alpha)) for alpha in dims.p3d),
        ]
        if self.linear_rows + sum(cone.size for cone in self.cones) != len(self.b):
            # CVXPY checks the cones of a problem, but not all that it brings in as it compiles.
            raise cp.SolverError("the problem is stated with cones of another kind")
        self.owners = self._owners(problem, program)
        self.shared_rows, self.row_names = self._shared_rows(coupling, program)

    def _owners(self, problem: cp.Problem, program: Any) -> list[Owner]:  # noqa: ANN401
        """Finds the columns of each of the user's variables."""
        stand_ins = _variable_stand_ins(self.chain, self.inverse)
        owners = []
        for variable in problem.variables():
            ids = [i for i in stand_ins.get(variable.id, [variable.id]) if i in program.id_to_var]
            blocks = []
            for i in ids:
                columns = program.var_id_to_col[i] + np.arange(program.id_to_var[i].size)
                if variable.attributes["sparsity"] and len(columns) == len(variable.sparse_idx[0]):
                    # A sparse variable has columns only for the entries in its pattern.
                    blocks.append(np.full(variable.shape, _NO_COLUMN))
                    blocks[-1][tuple(variable.sparse_idx)] = columns
                else:
                    blocks.append(columns.reshape(program.id_to_var[i].shape, order="F"))
            if len({block.shape for block in blocks}) > 1:
                # A Hermitian matrix becomes two triangles of different sizes, so it cannot be
                # sliced.
                owners.append(Owner(variable.name(), np.concatenate(blocks, axis=None)))
            elif blocks and len((owner := Owner(variable.name(), np.stack(blocks, -1))).in_order):
                owners.append(owner)
        return owners

    def _shared_rows(
        self,
        coupling: Sequence[Shared],
        program: Any,  # noqa: ANN401
    ) -> tuple[np.ndarray, list[str]]:
        """Returns the index and the name of each shared row."""
        # The compiled constraints take consecutive rows, in the order of this list.
        first_rows, next_row = {}, 0
        for constraint in program.constraints:
            first_rows[constraint.id] = next_row
            next_row += constraint.size
        steps = [_constraint_stand_ins(inverse) for inverse in self.inverse]
        rows: list[int] = []
        names = []
        for shared in coupling:
            constraint, stand_in = shared.constraint, shared.constraint.id
            # Each reduction may give the constraint a new id, so the id is followed through all.
            for step in steps:
                stand_in = step.get(stand_in, stand_in)
            if constraint.size:
                rows += range(first_rows[stand_in], first_rows[stand_in] + constraint.size)
            # CVXPY orders a constraint's rows column by column, hence the two reversals.
            for entry in np.ndindex(constraint.shape[::-1]):
                names.append(shared.name + (str(list(entry[::-1])) if entry else ""))
        return np.array(rows, dtype=int), names

    def lower_bounds(self, rows: np.ndarray) -> np.ndarray:
        """Returns the lower bounds of Ax in some linear rows. The upper bounds are b."""
        return np.where(rows < self.equalities, self.b[rows], -np.inf)

    def block_of_rows(self) -> np.ndarray:
        """Gives each row a number, which only the rows of one cone share."""
        sizes = [1] * self.linear_rows + [cone.size for cone in self.cones]
        return np.repeat(np.arange(len(sizes)), sizes)


def _with_each_once(problem: cp.Problem, coupling: Sequence[cp.Constraint]) -> cp.Problem:
    """Returns the problem with each constraint listed once.

    A second mention of a shared constraint would count as a local one, and tie the nodes together.
    """
    once = {constraint.id: constraint for constraint in [*problem.constraints, *coupling]}
    if list(once) == [constraint.id for constraint in problem.constraints]:
        return problem
    return cp.Problem(problem.objective, list(once.values()))


def _chain(problem: cp.Problem, canon_backend: str | None) -> Any:  # noqa: ANN401
    """Returns the chain of reductions by which CVXPY turns the problem into matrices."""
    target = _Target()
    # `ignore_dpp` substitutes the parameters' values, so parameters cannot tie parts together.
    chain = problem._construct_chain(solver=target, ignore_dpp=True, canon_backend=canon_backend)
    if context := getattr(chain, "solver_context", None):
        # `perspective` compiles its function separately, for the solver of this name. No solver
        # called QDPJ is installed, but CVXPY accepts the object in place of a name.
        context.solver_name = target
    return chain


def _variable_stand_ins(chain: Any, inverse: list[Any]) -> dict[int, list[int]]:  # noqa: ANN401
    """Maps a variable's id to the ids of the variables that replace it.

    CVXPY replaces variables that are complex, or that have attributes such as `nonneg`.
    """
    if hasattr(chain, "compose_var_id_map"):
        return dict(chain.compose_var_id_map())
    # Before CVXPY 1.9, a stand-in has its variable's id. Only an imaginary part has a new one.
    pairs = (pair for step in inverse for pair in (getattr(step, "real2imag", None) or {}).items())
    return {real: [real, imaginary] for real, imaginary in pairs}


def _constraint_stand_ins(inverse: Any) -> dict[int, int]:  # noqa: ANN401
    """Maps the id of each constraint that one reduction has rewritten to its new id.

    CVXPY's reductions store this map in three different ways.
    """
    if isinstance(inverse, tuple):
        return dict(inverse[-1]) if inverse else {}
    if isinstance(inverse, dict):
        return dict(inverse.get("cons_id_map", {}))
    return dict(getattr(inverse, "cons_id_map", {}))


def _without_zeros(matrix: object) -> sparse.csr_array:
    """Returns a CSR copy without stored zeros, which would seem to tie variables together."""
    compressed = sparse.csr_array(matrix, copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    return compressed


@contextlib.contextmanager
def _without_values(variables: Sequence[cp.Variable]) -> Iterator[None]:
    """Hides the variables' values from an earlier solve while CVXPY compiles.

    CVXPY would derive a starting point from them, and that fails for the atom `cvar`.
    """
    kept = [variable._value for variable in variables]
    for variable in variables:
        variable._value = None
    try:
        yield
    finally:
        for variable, value in zip(variables, kept, strict=True):
            variable._value = value
