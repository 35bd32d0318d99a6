"""Turns a CVXPY problem into nodes, solves it, and writes the answer back into the problem."""

import re
from typing import Any

import cvxpy as cp
import numpy as np

from .. import _solve
from .._errors import InputError
from .._result import Result
from . import bounds, coupling, options, parts, refusals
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
# The program refuses a node or a row whose own constraints cannot hold, with one of these messages.
# CVXPY's users expect the status `infeasible` instead.
_NO_POINT = re.compile("so no value fits|cannot all hold|leaves row \\d+ no value")


def solve(problem: cp.Problem, given: object, axis: int | None, keywords: dict[str, Any]) -> Result:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"`problem` is a {type(problem).__name__}; give a cvxpy.Problem")
    chosen = options.take(problem, keywords)
    shared, compiled, found = prepare(problem, given, axis, chosen)
    layout, result = _run(compiled, found, chosen)
    if result.folder is None and (is_tiny := bounds.round_off_in_local_rows(compiled)).any():
        # Nothing was started, because some node's constraints cannot hold. That may be due to
        # round-off alone, as in `cumsum(out) <= -1e-17`. The node cannot tell, since it has no
        # larger number to compare with. So tiny right-hand sides are set to zero for a second try.
        compiled.b = np.where(is_tiny, 0.0, compiled.b)
        layout, result = _run(compiled, found, chosen)
    if result.status not in _STATUSES:
        raise cp.SolverError(f"the run {result.status}: {result.message} (see {result.folder})")
    # CVXPY undoes its reductions here, and sets the values of the user's variables and duals.
    problem.unpack_results(_solution(result, compiled, layout), compiled.chain, compiled.inverse)
    if (
        result.objective is not None
        and problem.solution.primal_vars
        and not np.isfinite(problem.value)
    ):
        # At the edge of a domain, as for entr(0), rounding may put the point just outside. CVXPY
        # then evaluates the objective as infinite or NaN, so the solver's own value is used.
        problem._value = problem.solution.opt_val
    # The nodes do not report the multipliers of their local constraints, so those are cleared.
    shared_ids = {one.constraint.id for one in shared}
    for constraint in problem.constraints:
        if constraint.id not in shared_ids:
            for dual in constraint.dual_variables:
                dual.save_value(None)
    return result


def prepare(
    problem: cp.Problem, given: object, axis: int | None, chosen: options.Choices
) -> tuple[list[coupling.Shared], Compiled, parts.Parts]:
    """Checks and compiles a problem. Returns its shared constraints, its matrices and its parts."""
    shared = coupling.read(problem, given)
    refusals.refuse_integers(problem)
    if not problem.variables():
        raise InputError("`problem` has no variables; give each party one")
    try:
        compiled = Compiled(problem, shared, chosen.canon_backend)
    except cp.SolverError as error:
        raise refusals.unsupported(problem, error) from None
    found = parts.find(compiled, axis)
    if len(found.names) == 1 and not parts.is_one_party(compiled, shared, axis):
        raise refusals.one_node(problem, shared, axis)
    return shared, compiled, found


def _run(compiled: Compiled, found: parts.Parts, chosen: options.Choices) -> tuple[Layout, Result]:
    layout = Layout(compiled, found, chosen.tolerance)
    try:
        return layout, _solve.solve(layout.problem(), **chosen.own)
    except InputError as error:
        if not _NO_POINT.search(str(error)):
            raise
        return layout, Result({"status": "infeasible", "message": str(error)}, None)


def _solution(result: Result, compiled: Compiled, layout: Layout) -> dict[str, object]:
    """Returns the result in the form that CVXPY expects of a conic solver.

    CVXPY's multipliers have the same signs as qdpj's, apart from the rows that `Layout` negated.
    """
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
    # The result lists the nodes in the problem's order, which is that of the parts.
    for columns, values in zip(layout.columns, result.x.values(), strict=True):
        x[columns] = values
    duals[compiled.shared_rows] = layout.signs * result.multipliers
    return solution | {
        # The first node's cost includes the constant, which CVXPY will add again.
        "value": (result.objective or 0.0) - compiled.constant,
        "primal": x,
        "eq_dual": duals[: compiled.equalities],
        "ineq_dual": duals[compiled.equalities :],
    }
