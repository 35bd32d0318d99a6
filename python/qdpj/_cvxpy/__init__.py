"""Solves a CVXPY problem by splitting it into nodes.

`solver` goes through these steps:

1. `options` handles CVXPY's own options, and `coupling` collects the shared constraints.
2. `compiled` has CVXPY rewrite the whole problem as matrices and cones.
3. `parts` finds the groups of variables that only the shared rows connect. Each becomes a node.
4. `nodes` cuts the matrices into the nodes' data, and `bounds` turns simple rows into bounds.
5. The problem is solved like any other, and the answer is written back into CVXPY's variables.

If a step fails, `refusals` finds the term or the constraint that is the cause.

This file does not import CVXPY, which is optional and slow to load.
"""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Iterable, Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._result import Result

if TYPE_CHECKING:
    from typing import Unpack

    import cvxpy

    from .._options import Options


def solve_cvxpy(
    problem: cvxpy.Problem,
    coupling: cvxpy.Constraint | Iterable[Any] | Mapping[Any, Any],
    *,
    axis: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Solves a CVXPY problem on a network of nodes.

    You say which constraints the parties share. Without those constraints, the problem must fall
    apart into independent parts. Each part becomes a node, which is named after its variables. The
    nodes need no CVXPY, so they can run anywhere.

    >>> import cvxpy as cp
    >>> x, y = cp.Variable(name="x"), cp.Variable(name="y")
    >>> balance = x + y == 3
    >>> model = cp.Problem(cp.Minimize(x**2 + 2 * y**2), [balance, x >= 0])
    >>> result = qdpj.solve_cvxpy(model, coupling=balance)
    >>> print(f"{x.value:.2f} {y.value:.2f}")
    2.00 1.00

    Like CVXPY's own solvers, this sets the problem's status and value and the variables' values.
    Dual values are set only for the shared constraints. After `import qdpj`, you can also write
    `model.solve(method="qdpj", coupling=balance)`.

    Args:
        problem: A problem that follows CVXPY's DCP rules. It may have no integer variables and no
            semidefinite cones.
        coupling: The constraints of the problem that the nodes share. They must be affine. Give one
            constraint, a list, or a dictionary, whose keys then name the shared rows.
        axis: For a model in which one variable holds all parties, the axis along which they lie.
            With `axis=0`, each row of such a variable goes to a node of its own. The axis applies
            to the variables with the most dimensions, and to those tied to them. By default
            variables stay whole, unless that would leave only one node.
        **options: The options of `solve`, and those that CVXPY takes for any solver.

    Returns:
        The run's `Result`. Its `objective` is that of a minimization, so it has the opposite sign
            for `cp.Maximize`. Its `x` has each node's variables in column-major order, followed by
            any variables that CVXPY has added.

    Raises:
        InputError: The problem does not fall apart, or qdpj cannot solve it. The message names the
            term, constraint or variable that is the cause.
        cvxpy.SolverError: The run failed.
    """
    # The import is delayed, since that module imports CVXPY.
    from .solver import solve

    return solve(problem, coupling, axis, dict(options))


def _solve_as_method(problem: cvxpy.Problem, solver: object = None, **options: Any) -> float:  # noqa: ANN401
    """CVXPY calls this for `problem.solve(method="qdpj", ...)`."""
    if "coupling" not in options:
        raise InputError("`coupling` is missing; give the constraints that the nodes share")
    if "algorithm" in options:
        # CVXPY uses the keyword `method` itself, so qdpj's method is given as `algorithm`.
        options["method"] = options.pop("algorithm")
    options["solver"] = solver
    solve_cvxpy(problem, **options)
    return float(problem.value)


def register_method() -> None:
    """Makes `method="qdpj"` known to CVXPY, at once or as soon as CVXPY is imported."""
    if module := sys.modules.get("cvxpy"):
        module.Problem.register_solve("qdpj", _solve_as_method)
    else:
        # The hook must come first, or an ordinary finder would import CVXPY without it.
        sys.meta_path.insert(0, _ImportWatch())


class _ImportWatch:
    """An import hook that lets the usual finders import CVXPY, and then registers the method."""

    def __init__(self) -> None:
        self._is_finding = False

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name != "cvxpy" or self._is_finding:
            return None
        # The search below asks every finder, including this one, so the flag prevents recursion.
        self._is_finding = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_finding = False
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            # A loader may serve several modules, and only CVXPY itself triggers the registration.
            if module.__name__ == name:
                register_method()

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
