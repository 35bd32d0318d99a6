"""From a CVXPY problem to nodes, and from their result back into it."""

import re

import cvxpy as cp
import numpy as np

from .. import _solve
from .._errors import InputError
from .._options import Options
from .._result import Result
from . import parts, refusals
from .compiled import Compiled
from .nodes import Layout

_STATUSES = {
    "converged": cp.OPTIMAL,
    "resolution_limit": cp.OPTIMAL_INACCURATE,
    "iterations_done": cp.OPTIMAL_INACCURATE,
    "iteration_limit": cp.USER_LIMIT,
    "infeasible": cp.INFEASIBLE,
    "unbounded": cp.UNBOUNDED,
}
# The program refuses a node or a row that has no point of its own. To CVXPY that is a status.
_NO_POINT = re.compile("so no value fits|cannot all hold|leaves row \\d+ no value")


def solve(problem: cp.Problem, coupling: object, axis: int | None, options: Options) -> Result:
    shared, compiled, layout = prepare(problem, coupling, axis)
    try:
        result = _solve.solve(layout.problem(), **options)
    except InputError as error:
        if not _NO_POINT.search(str(error)):
            raise
        result = Result({"status": "infeasible", "message": str(error)}, None)
    if result.status not in _STATUSES:
        raise cp.SolverError(f"the run {result.status}: {result.message} (see {result.folder})")
    problem.unpack_results(_solution(result, compiled, layout), compiled.chain, compiled.inverse)
    if (
        result.objective is not None
        and problem.solution.primal_vars
        and not np.isfinite(problem.value)
    ):
        # At the edge of a domain, as for entr(0), rounding may put the point just outside.
        problem._value = problem.solution.opt_val
    # The nodes keep the multipliers of their local constraints to themselves.
    shared_ids = {constraint.id for constraint in shared}
    for constraint in problem.constraints:
        if constraint.id not in shared_ids:
            for dual in constraint.dual_variables:
                dual.save_value(None)
    return result


def prepare(
    problem: cp.Problem, coupling: object, axis: int | None
) -> tuple[list[cp.Constraint], Compiled, Layout]:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"`problem` is a {type(problem).__name__}; give a cvxpy.Problem")
    shared = refusals.checked_coupling(problem, coupling)
    refusals.refuse_integers(problem)
    if not problem.variables():
        raise InputError("`problem` has no variables; give each party one")
    try:
        compiled = Compiled(problem, shared)
    except cp.SolverError as error:
        raise refusals.unsupported(problem, error) from None
    found = parts.find(compiled, axis)
    if len(found.names) == 1 and sum(variable.size for variable in problem.variables()) > 1:
        raise refusals.one_node(problem, shared, axis)
    return shared, compiled, Layout(compiled, found)


def _solution(result: Result, compiled: Compiled, layout: Layout) -> dict[str, object]:
    """As a conic solver hands it to CVXPY, whose multipliers have the same signs as ours."""
    solution: dict[str, object] = {
        "status": _STATUSES[result.status],
        "attr": {
            "solve_time": result.seconds.get("solve"),
            "num_iters": result.iterations,
            "solver_specific_stats": result,
        },
    }
    if result.status in ("infeasible", "unbounded"):
        return solution
    x, duals = np.empty(len(compiled.c)), np.zeros(len(compiled.b))
    for columns, values in zip(layout.columns, result.x.values(), strict=True):
        x[columns] = values
    duals[compiled.shared_rows] = layout.signs * result.multipliers
    return solution | {
        "value": (result.objective or 0.0) - compiled.constant,
        "primal": x,
        "eq_dual": duals[: compiled.equalities],
        "ineq_dual": duals[compiled.equalities :],
    }
