"""The door to CVXPY. Nothing here imports it, since it is optional and slow to load."""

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

    Without its `coupling`, the problem must fall apart. Each part becomes a node that is named
    after its variables, and is compiled into that node's own terms, so every backend works. The
    problem's status and value, the variables' values and the coupling's dual values are then set
    as by CVXPY's own solvers. `problem.solve(method="qdpj", coupling=...)` does the same.

    Args:
        problem: A DCP problem with no integer variables or semidefinite cones.
        coupling: Those of its constraints that the nodes share. They must be affine. They may
            stand in lists, or in dictionaries, whose keys then name the rows.
        axis: The axis along which the parties lie, in the variables of the most dimensions and
            those tied to them. By default variables stay whole, unless that leaves one node.
        **options: Those of `solve`, and those that CVXPY takes for any solver.

    Returns:
        The run's result. Its `objective` is always minimized, and its `x` has the node's variables
        in column-major order, followed by those that CVXPY has added.

    Raises:
        InputError: The problem does not fall apart, or cannot be solved by qdpj. The text names
            the term, constraint or variable.
        cvxpy.SolverError: The run failed.
    """
    from .solver import solve

    return solve(problem, coupling, axis, dict(options))


def _solve_as_method(problem: cvxpy.Problem, solver: object = None, **options: Any) -> float:  # noqa: ANN401
    if "coupling" not in options:
        raise InputError("`coupling` is missing; give the constraints that the nodes share")
    if "algorithm" in options:
        # CVXPY has taken the word `method` for itself.
        options["method"] = options.pop("algorithm")
    options["solver"] = solver
    solve_cvxpy(problem, **options)
    return float(problem.value)


def register_method() -> None:
    """Makes `method="qdpj"` known to CVXPY, now or when it is imported."""
    if module := sys.modules.get("cvxpy"):
        module.Problem.register_solve("qdpj", _solve_as_method)
    else:
        sys.meta_path.insert(0, _ImportWatch())


class _ImportWatch:
    """Lets the usual finders import CVXPY, and registers the method afterwards."""

    def __init__(self) -> None:
        self._is_finding = False

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name != "cvxpy" or self._is_finding:
            return None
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
            if module.__name__ == name:
                register_method()

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
