"""A whole problem as CVXPY compiles it: minimize ½ xᵀPx + cᵀx, with b − Ax in cones."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, Zero
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse


class _Target(ConicSolver):
    """Tells CVXPY which terms a node has, so that it rewrites all others."""

    SUPPORTED_CONSTRAINTS = [Zero, NonNeg, SOC, ExpCone, PowCone3D]
    EXP_CONE_ORDER = [0, 1, 2]

    def name(self) -> str:
        return "QDPJ"

    def supports_quad_obj(self) -> bool:
        return True

    def import_solver(self) -> None:
        """It is this package."""

    def cite(self, data: object) -> str:
        return ""

    def solve_via_data(self, *_: object, **__: object) -> None:
        raise cp.SolverError("the shared constraints are not known here; use qdpj.solve_cvxpy")

    def invert(self, solution: dict[str, Any], inverse_data: object) -> object:
        inverted = super().invert(solution, inverse_data)
        inverted.attr = solution["attr"]
        return inverted


@dataclass
class Owner:
    """A variable of the user's, and the column of each of its entries."""

    name: str
    columns: np.ndarray


@dataclass(frozen=True)
class Cone:
    kind: Literal["second_order", "exponential", "power"]
    size: int
    exponent: float | None = None


class Compiled:
    """Rows come in this order: equalities, inequalities, and those of `cones`."""

    def __init__(self, problem: cp.Problem, coupling: Sequence[cp.Constraint]) -> None:
        with _without_values(problem.variables()):
            # With their values put in, parameters cannot tie parts together.
            data, self.chain, self.inverse = problem.get_problem_data(_Target(), ignore_dpp=True)
        self.c, self.b = data["c"], data["b"]
        self.constant = float(self.inverse[-1]["offset"])
        self.a = _without_zeros(data["A"])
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
        self.owners = self._owners(problem, program)
        self.shared_rows, self.row_names = self._shared_rows(coupling, program)

    def _owners(self, problem: cp.Problem, program: Any) -> list[Owner]:  # noqa: ANN401
        # Attributes and complex numbers make CVXPY replace a variable.
        stand_ins = self.chain.compose_var_id_map()
        owners = []
        for variable in problem.variables():
            ids = [i for i in stand_ins.get(variable.id, [variable.id]) if i in program.id_to_var]
            blocks = []
            for i in ids:
                columns = program.var_id_to_col[i] + np.arange(program.id_to_var[i].size)
                blocks.append(columns.reshape(program.id_to_var[i].shape, order="F"))
            if blocks:
                owners.append(Owner(variable.name(), np.stack(blocks, axis=-1)))
        return owners

    def _shared_rows(
        self,
        coupling: Sequence[cp.Constraint],
        program: Any,  # noqa: ANN401
    ) -> tuple[np.ndarray, list[str]]:
        stand_ins = self.chain.compose_constr_id_map()
        first_rows, next_row = {}, 0
        for constraint in program.constraints:
            first_rows[constraint.id] = next_row
            next_row += constraint.size
        rows: list[int] = []
        names = []
        for index, constraint in enumerate(coupling):
            first = first_rows[stand_ins.get(constraint.id, constraint.id)]
            rows += range(first, first + constraint.size)
            label = constraint.label or f"coupling[{index}]"
            for entry in np.ndindex(constraint.shape[::-1]):
                names.append(label + (str(list(entry[::-1])) if entry else ""))
        return np.array(rows, dtype=int), names

    def lower_bounds(self, rows: np.ndarray) -> np.ndarray:
        """Of Ax in some linear rows. The upper ones are b."""
        return np.where(rows < self.equalities, self.b[rows], -np.inf)

    def block_of_rows(self) -> np.ndarray:
        """For each row, a number that only the rows of one cone share."""
        sizes = [1] * self.linear_rows + [cone.size for cone in self.cones]
        return np.repeat(np.arange(len(sizes)), sizes)


def _without_zeros(matrix: object) -> sparse.csr_array:
    compressed = sparse.csr_array(matrix, copy=True)
    compressed.sum_duplicates()
    compressed.eliminate_zeros()
    return compressed


@contextlib.contextmanager
def _without_values(variables: Sequence[cp.Variable]) -> Iterator[None]:
    """From an earlier solve's values CVXPY would derive a start, which fails for `cvar`."""
    kept = [variable._value for variable in variables]
    for variable in variables:
        variable._value = None
    try:
        yield
    finally:
        for variable, value in zip(variables, kept, strict=True):
            variable._value = value
