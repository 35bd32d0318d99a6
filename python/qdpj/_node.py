"""One party's private data."""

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
    """The term ½‖Cx − e‖²."""

    c: Array
    e: Array


class _Rows(TypedDict):
    matrix: Array


class Constraints(_Rows, total=False):
    """lower ≤ matrix·x ≤ upper, or matrix·x = equals."""

    lower: Array
    upper: Array
    equals: Array


class _Stack(_Rows):
    kind: Literal["second_order", "exponential", "power"]


class Cones(_Stack, total=False):
    """matrix·x + offset lies in cones of one kind, each of which takes the next few rows.

    - `"second_order"`: (t, u) with ‖u‖₂ ≤ t, in `size` rows each. By default all rows make one.
    - `"exponential"`: (r, s, t) with s·exp(r/s) ≤ t.
    - `"power"`: (u, v, z) with |z| ≤ u^α·v^(1−α), where α is `exponent`.
    """

    offset: Array
    size: int
    exponent: float


@dataclass(eq=False, repr=False)
class Node(KeepsItems):
    """One party: its cost f_i, as a sum of terms, and its matrix A_i in the shared rows.

    The arguments are the keys of a topology's `[[node]]`. Wherever a vector or a matrix stands, a
    number, a list, a NumPy array, a SciPy sparse matrix or the path of a file may. So may a pandas
    object, which is put into the shared rows' order if its labels are their `names`.

    >>> coal = Node("coal", quadratic=0.086, linear=20, lower=0, upper=332.4)

    Args:
        name: Any printable text.
        a: A_i, with a row for each shared row and a column for each variable. The default is
            the identity.
        quadratic: Q of ½ xᵀQx, or its diagonal.
        linear: c of cᵀx.
        constant: Added to the cost.
        least_squares: `{"c": C, "e": e}`, for ½‖Cx − e‖².
        l1: w of Σ w_j |x_j|.
        log: w of −Σ w_j ln x_j.
        piecewise: The points `[[x0, y0], [x1, y1], …]` of a convex function of one variable.
        lower: Lower bounds of x. `None` among them is no bound, as is `-inf`.
        upper: Upper bounds of x.
        constraints: Local rows: `{"matrix": G, "lower": …, "upper": …}`, or with `"equals"`.
        cones: Local cones: one or a list of `{"kind": …, "matrix": M, "offset": …}`. See `Cones`.
        prox: A further cost f, as a function `prox(center, weights)`. It returns the x that
            minimizes f(x) + ½ Σ weights_j (x_j − center_j)², and f(x). It runs in this
            interpreter, so the nodes must run on this machine.
        command: A further cost, as a program and its arguments.
        command_folder: Where that runs. The default is the working directory.
        command_timeout: How long it or `prox` may take for one step: seconds, or text such as
            `"5min"`.
        out: The names of the out-neighbours, if the problem has no `graph`.
        address: `host:port`, at which neighbours reach it on lab machines.
        listen: `host:port` to listen on, if that differs.
        ssh: The destination that starts it, if that differs.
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
