"""Distributed resource allocation over thin, one-way networks.

N parties, called nodes, each have a private convex cost f_i(x_i). Together they minimize Σ f_i(x_i)
subject to some shared rows Σ A_i x_i = b, and exchange only messages with their neighbours. Here
two power plants share a demand of 259 MW:

>>> import qdpj
>>> coal = qdpj.Node("coal", quadratic=0.086, linear=20, lower=0, upper=332.4)
>>> gas = qdpj.Node("gas", quadratic=0.5, linear=20, lower=0, upper=140)
>>> problem = qdpj.Problem([coal, gas], equals=[259.0])
>>> result = qdpj.solve(problem)
>>> print(result.status, result.x["coal"].round())
converged [221.]

To learn more, call `help` on one of these:

- `Node` and `Problem` state a problem.
- `solve` solves it once, and returns a `Result`.
- `live` keeps the nodes running, so that you can change the problem and solve it again.
- `solve_cvxpy` solves a problem that is stated in CVXPY.
- `load` reads the result of an earlier run, and `resume` continues one that was interrupted.

This package only writes problems and reads results. The solver is the program `qdpj`, which is
installed with the package.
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
