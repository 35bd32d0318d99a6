"""Handles the options that CVXPY's `solve` takes for any solver."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import cvxpy as cp

from .._errors import InputError
from .._lists import kept

_DEFAULT_TOLERANCE = 1e-6
# These options are ignored. They only say how to compile or to start, and do not change the answer.
_HINTS = ("warm_start", "ignore_dpp", "use_quad_obj")
# These options ask for something that qdpj lacks. Each has the rest of its error message.
_LACKING = {
    "gp": "solves no geometric programs; state the problem in the logarithms of its variables",
    "nlp": "solves only convex problems; state the problem by the DCP rules",
    "requires_grad": "computes no derivatives of a solution; leave the option out",
    "bibtex": "prints no citations; leave the option out",
}


@dataclass
class Choices:
    """The options that remain once CVXPY's own have been handled."""

    own: dict[str, Any]
    """The options for `qdpj.solve`."""
    canon_backend: str | None = None

    @property
    def tolerance(self) -> float:
        """The solve's tolerance. A value that is not a number is left for the program to refuse."""
        given = self.own.get("tolerance")
        return float(given) if isinstance(given, Real) else _DEFAULT_TOLERANCE


def take(problem: cp.Problem, given: dict[str, Any]) -> Choices:
    """Acts on CVXPY's options or refuses them, and returns the rest."""
    options = {key: kept(key, value) for key, value in given.items() if key not in _HINTS}
    for key, refusal in _LACKING.items():
        if options.pop(key, False):
            raise InputError(f"`{key}` is set, but qdpj {refusal}")
    # CVXPY too solves a convex problem as such, whatever `qcp` says.
    if options.pop("qcp", False) and not problem.is_dcp():
        raise InputError(
            "`qcp` is set, but qdpj solves only convex problems; bisect on the objective's level "
            "with a solve for each"
        )
    if str(solver := options.pop("solver", None)).upper() not in ("NONE", "QDPJ"):
        raise InputError(f"`solver` is {solver!r}, but qdpj is the solver; leave the option out")
    if options.pop("enforce_dpp", False) and not problem.is_dpp():
        raise cp.error.DPPError("`enforce_dpp` is set, but the problem does not follow DPP rules")
    for key in ("solver_verbose", "verbose"):
        if (verbose := options.pop(key, None)) is not None:
            # An explicit `progress` wins over both, and `solver_verbose` over `verbose`.
            options.setdefault("progress", bool(verbose))
    canon_backend = options.pop("canon_backend", None)
    return Choices(options, canon_backend)
