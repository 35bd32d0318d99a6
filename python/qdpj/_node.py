"""The class `Node`, which holds one party's private data, and the types of its arguments."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from datetime import timedelta
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._lists import KeepsItems


class Sparse(Protocol):
    """A SciPy sparse matrix or array."""

    def tocoo(self) -> Any: ...  # noqa: ANN401


Path: TypeAlias = str | PathLike[str]
Array: TypeAlias = ArrayLike | Sparse | Path
Duration: TypeAlias = str | float | timedelta
Vector: TypeAlias = NDArray[np.float64]
Prox: TypeAlias = Callable[[Vector, Vector], tuple[ArrayLike, float]]


class LeastSquares(TypedDict):
    """The cost term ½‖Cx − e‖², as a dictionary for the argument `least_squares` of `Node`.

    >>> sensor = qdpj.Node("sensor", least_squares={"c": [[1, 0], [1, 1]], "e": [2, 3]})

    Keys:
        c: The matrix C, with a column for each of the node's variables.
        e: The vector e, with an entry for each row of C.
    """

    c: Array
    e: Array


class _Rows(TypedDict):
    matrix: Array


class Constraints(_Rows, total=False):
    """A node's own linear constraints, as a dictionary for the argument `constraints` of `Node`.

    They say lower ≤ matrix·x ≤ upper, or matrix·x = equals. This node's two outputs may differ by
    at most 50:

    >>> ramp = {"matrix": [[1, -1]], "lower": -50, "upper": 50}
    >>> plant = qdpj.Node("plant", quadratic=1, constraints=ramp)

    Keys:
        matrix: A row for each constraint, and a column for each of the node's variables.
        lower: The rows' lower bounds. The default is no bound.
        upper: The rows' upper bounds. The default is no bound.
        equals: The rows' exact values, in place of `lower` and `upper`.
    """

    lower: Array
    upper: Array
    equals: Array


class _Stack(_Rows):
    kind: Literal["second_order", "exponential", "power"]


class Cones(_Stack, total=False):
    """A node's own conic constraints, as a dictionary for the argument `cones` of `Node`.

    They say that matrix·x + offset lies in cones of one kind. Each cone takes the next few rows.
    This node's two variables must satisfy ‖x‖₂ ≤ 5:

    >>> disc = {"kind": "second_order", "matrix": [[0, 0], [1, 0], [0, 1]], "offset": [5, 0, 0]}
    >>> inverter = qdpj.Node("inverter", quadratic=1, cones=disc)

    There are three kinds:

    - `"second_order"`: the rows are (t, u), with ‖u‖₂ ≤ t.
    - `"exponential"`: three rows are (r, s, t), with s·exp(r/s) ≤ t.
    - `"power"`: three rows are (u, v, z), with |z| ≤ u^α·v^(1−α).

    Keys:
        kind: One of the three kinds.
        matrix: The rows of all cones, with a column for each of the node's variables.
        offset: An entry for each row. The default is zero.
        size: The number of rows of each second-order cone. By default all rows make one cone.
        exponent: The α of a power cone, which lies strictly between 0 and 1.
    """

    offset: Array
    size: int
    exponent: float


@dataclass(eq=False, repr=False)
class Node(KeepsItems):
    """One party of a problem, with its private cost f_i and its matrix A_i in the shared rows.

    The cost is the sum of the terms that you give. This plant's output x costs ½·0.086·x² + 20·x,
    and must lie between 0 and 332.4:

    >>> coal = qdpj.Node("coal", quadratic=0.086, linear=20, lower=0, upper=332.4)

    A vector or a matrix may be a list, a NumPy array, a SciPy sparse matrix, a pandas object or the
    path of a file. One number stands for a vector of equal entries. A pandas object is put into the
    order of the shared rows, if its labels are their `names`.

    Apart from `prox`, the arguments are the keys of a `[[node]]` table in a topology file.

    Args:
        name: The node's name, which may be any printable text. Results are given by name.
        a: The matrix A_i, with a row for each shared row and a column for each of the node's
            variables. The default is the identity, which gives one variable for each shared row.
        quadratic: The positive semidefinite matrix Q of the term ½ xᵀQx, or its diagonal.
        linear: The vector c of the term cᵀx.
        constant: A number that is added to the cost.
        least_squares: The term ½‖Cx − e‖², as `{"c": C, "e": e}`. See `LeastSquares`.
        l1: The weights w of the term Σ w_j |x_j|.
        log: The weights w of the term −Σ w_j ln x_j.
        piecewise: A convex, piecewise linear cost of a node with one variable, given by its points
            `[[x0, y0], [x1, y1], …]`.
        lower: The lower bounds of x. An entry of `None` or `-inf` is no bound.
        upper: The upper bounds of x. An entry of `None` or `inf` is no bound.
        constraints: The node's own linear constraints, as `{"matrix": G, "lower": …, "upper": …}`.
            See `Constraints`.
        cones: The node's own conic constraints, as one dictionary or a list of them. See `Cones`.
        prox: A further cost f, given by its proximal operator. The function `prox(center, weights)`
            must return a tuple of the x that minimizes f(x) + ½ Σ weights_j (x_j − center_j)², and
            f(x). It runs in this interpreter, so the nodes must run on this machine.
        command: A further cost, given as a program that computes the same proximal step. This is a
            list of the program and its arguments.
        command_folder: The folder in which that program runs. The default is the working directory.
        command_timeout: How long the program or `prox` may take for one step, in seconds or as text
            such as `"5min"`.
        out: The names of the nodes to which this one sends, if the problem has no `graph`.
        address: The `host:port` at which neighbours reach the node, for runs on several machines.
        listen: The `host:port` on which the node listens, if that differs from `address`.
        ssh: The destination through which `ssh` starts the node, if that differs from the host in
            `address`.
    """

    name: str
    _: KW_ONLY
    a: Array | None = None
    quadratic: Array | None = None
    linear: Array | None = None
    constant: float | None = None
    least_squares: LeastSquares | None = None
    l1: Array | None = None
    log: Array | None = None
    piecewise: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    constraints: Constraints | None = None
    cones: Cones | Sequence[Cones] | None = None
    prox: Prox | None = None
    command: Sequence[Path] | None = None
    command_folder: Path | None = None
    command_timeout: Duration | None = None
    out: Sequence[str] | None = None
    address: str | None = None
    listen: str | None = None
    ssh: str | None = None

    def __repr__(self) -> str:
        given = [key.name for key in fields(self)[1:] if getattr(self, key.name) is not None]
        return f"<Node {self.name!r}{' with ' if given else ''}{', '.join(given)}>"
