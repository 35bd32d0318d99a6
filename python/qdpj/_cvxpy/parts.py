"""Finds the parts into which a compiled problem falls without its shared rows.

Two columns are in the same part if a local row, a cone or a quadratic term involves both, or if
they belong to the same variable. A vectorized model holds all parties in one variable, so such a
variable may first be sliced along an axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._errors import InputError
from .compiled import Compiled, Owner
from .coupling import Shared

# This is well within the program's limit on names, so that a number can be appended.
_LONGEST_NAME = 120


@dataclass
class Parts:
    """The parts of a problem, each of which becomes a node."""

    names: list[str]
    of_columns: np.ndarray
    """The number of each column's part."""


def find(compiled: Compiled, axis: int | None) -> Parts:
    """Finds the parts. Variables stay whole unless `axis` is given, or the model is vectorized."""
    parts = _split(compiled, None, set())
    # Only the variables with the most dimensions are sliced, with those that share their part.
    dimensions = [owner.dimensions for owner in compiled.owners]
    most = max(dimensions)
    widest = (owner for owner in compiled.owners if owner.dimensions == most)
    fleets = {parts.of_columns[owner.in_order[0]] for owner in widest}
    sliced = {
        k
        for k, owner in enumerate(compiled.owners)
        if parts.of_columns[owner.in_order[0]] in fleets
    }
    if axis is not None:
        if not isinstance(axis, int | np.integer) or not -most <= axis < most:
            raise InputError(
                f"`axis` is {axis!r}, but the variables have {most} dimension(s) at most"
            )
        return _split(compiled, axis, sliced)
    # Several vectors are not sliced unasked. Each may well be one party's schedule.
    is_vectorized = len(dimensions) == 1 or most > 1
    if len(parts.names) > 1 or not is_vectorized:
        return parts
    # The parties' axis is the one along which the shared rows add up the most parts.
    choices = [parts, *(_split(compiled, axis, sliced) for axis in range(most))]
    # In a tie, `max` takes the first choice, which leaves the variables whole.
    return max(choices, key=lambda choice: _meetings(compiled, choice))


def is_one_party(compiled: Compiled, coupling: Sequence[Shared], axis: int | None) -> bool:
    """Whether the model really has a single party, as when a fleet has shrunk to one vehicle.

    If not, its shared rows add up several parties, and some term or constraint has tied them
    together by mistake.
    """
    most = max(owner.dimensions for owner in compiled.owners)
    widest = [owner for owner in compiled.owners if owner.dimensions == most]
    # A vectorized model has one party if its parties' axis has the length one.
    if (most > 1 or (most and axis is not None)) and all(
        owner.columns.shape[(axis or 0) % most] == 1 for owner in widest
    ):
        return True
    if sum(len(owner.in_order) for owner in compiled.owners) == 1:
        return True
    if any(len(shared.constraint.variables()) > 1 for shared in coupling):
        return False
    # CVXPY's own variables, as for `cumsum`, hide which entries of a matrix a row adds up.
    if added_variables_are_shared(compiled):
        return most < 2
    # A shared row with a single entry adds up no parties.
    return bool(np.diff(compiled.a[compiled.shared_rows].indptr).max(initial=0) <= 1)


def added_variables_are_shared(compiled: Compiled) -> bool:
    """Whether a shared row involves a variable that CVXPY has added."""
    owned = np.concatenate([owner.in_order for owner in compiled.owners])
    return not np.isin(compiled.a[compiled.shared_rows].indices, owned).all()


def _meetings(compiled: Compiled, parts: Parts) -> int:
    """Counts the parts that have a term in each shared row, and sums over the rows."""
    entries = compiled.a[compiled.shared_rows].tocoo()
    return np.unique(np.stack([entries.row, parts.of_columns[entries.col]]), axis=1).shape[1]


def _slices(owner: Owner, axis: int | None) -> list[Owner]:
    """Slices a variable along an axis, if it has that axis. Each slice is named like `x[:, 2]`."""
    dimensions = owner.dimensions
    if axis is None or not -dimensions <= axis < dimensions:
        return [owner]
    axis %= dimensions
    slices = np.moveaxis(owner.columns, axis, 0)
    pieces = (Owner(f"{owner.name}[{':, ' * axis}{i}]", one) for i, one in enumerate(slices))
    return [piece for piece in pieces if len(piece.in_order)]


def _split(compiled: Compiled, axis: int | None, sliced: set[int]) -> Parts:
    """Finds the parts after slicing along `axis` the variables whose indices are in `sliced`."""
    pieces = []
    for place, owner in enumerate(compiled.owners):
        pieces += _slices(owner, axis if place in sliced else None)
    components = _components(compiled, pieces)
    # The dictionary keeps its order, so the parts are numbered in the order of their variables.
    members: dict[int, list[str]] = {}
    for piece in pieces:
        members.setdefault(components[piece.in_order[0]], []).append(piece.name)
    # A component without any of the user's variables stems from constants. It joins part 0.
    numbers = np.zeros(components.max() + 1, dtype=int)
    numbers[list(members)] = range(len(members))
    return Parts(_unique_names(list(members.values())), numbers[components])


def _components(compiled: Compiled, pieces: list[Owner]) -> np.ndarray:
    """Returns the connected component of each column.

    The graph has a vertex for each column, and a further vertex for each local row or cone.
    """
    columns = len(compiled.c)
    rows, quadratic = compiled.a.tocoo(), compiled.p.tocoo()
    is_local = ~np.isin(rows.row, compiled.shared_rows)
    # The three kinds of edges join a column to each local row or cone that uses it, the two columns
    # of a quadratic term, and each entry of a variable or slice to the next entry.
    edges = [
        (rows.col[is_local], columns + compiled.block_of_rows()[rows.row[is_local]]),
        (quadratic.row, quadratic.col),
        *((piece.in_order[1:], piece.in_order[:-1]) for piece in pieces),
    ]
    ends = tuple(np.concatenate(side) for side in zip(*edges, strict=True))
    order = columns + len(compiled.b)
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(order, order))
    return np.asarray(connected_components(graph, directed=False)[1][:columns])


def _unique_names(members: list[list[str]]) -> list[str]:
    """Names each part after its variables, as in `x+y`, and numbers any repeats."""
    # The dictionary serves as a set that keeps its order.
    names: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for variables in members:
        name = "".join(c if c.isprintable() else " " for c in "+".join(variables)).strip() or "x"
        name = wanted = name if len(name) <= _LONGEST_NAME else name[:_LONGEST_NAME] + "…"
        while name in names:
            repeats[wanted] = repeats.get(wanted, 1) + 1
            name = f"{wanted} ({repeats[wanted]})"
        names[name] = None
    return list(names)
