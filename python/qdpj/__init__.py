"""Distributed resource allocation over thin, one-way networks.

State a `Problem` of `Node`s and `solve` it or keep it `live`, or hand a CVXPY problem to
`solve_cvxpy`. This package only writes problems and reads results: the program `qdpj`, which comes
with it, does the rest.
"""

from . import _cvxpy
from ._cvxpy import solve_cvxpy
from ._errors import InputError
from ._live import Network, live
from ._node import Cones, Constraints, LeastSquares, Node
from ._options import Options
from ._problem import Problem
from ._program import version as _version
from ._result import Result, load
from ._solve import resume, solve

__all__ = [
    "Cones",
    "Constraints",
    "InputError",
    "LeastSquares",
    "Network",
    "Node",
    "Options",
    "Problem",
    "Result",
    "live",
    "load",
    "resume",
    "solve",
    "solve_cvxpy",
]


def __getattr__(name: str) -> str:
    # Reading a package's metadata is slow, and most programs never ask.
    if name == "__version__":
        return _version()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


_cvxpy.register_method()
