"""Reads a graph from rows without a header: an adjacency matrix, or a list of edges.

A square of numbers could be either, since three edges with weights also make a 3 × 3 array. The
problem's number of nodes then decides, and after that the diagonal.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError
from .links import REMEDY, Links

_EITHER = (
    "`graph` was taken for an adjacency matrix, but could be a list of weighted edges; if it is, "
    "give only its first two columns"
)


def read(rows: list[Any], names: Sequence[str] | None) -> Links:
    """Reads the rows as a matrix or as edges.

    `names` are the problem's nodes, if they are known.
    """
    is_square = rows and all(
        len(row) == len(rows) and all(isinstance(entry, Real | np.bool_) for entry in row)
        for row in rows
    )
    if not is_square:
        return of_edges(rows, names)
    if not _may_be_edges(rows):
        return of_matrix(np.array(rows))
    edges = of_edges(rows, names)
    # A matrix has a row for each node, and a list of edges must mention every node. A reading that
    # fails its test is ruled out.
    if names is not None and len(rows) != len(names):
        return edges
    if names is not None and len(edges.vertices) != len(names):
        return of_matrix(np.array(rows))
    # Both readings fit. An adjacency matrix seldom has loops, and is seldom made of tuples.
    has_loops = any(row[place] != 0 and np.isfinite(row[place]) for place, row in enumerate(rows))
    if has_loops or isinstance(rows[0], tuple) or len(rows) == 2:
        return edges
    links = of_matrix(np.array(rows))
    links.warnings.append(_EITHER)
    return links


def _may_be_edges(rows: list[Any]) -> bool:
    """Whether the first two columns are connected edges between numbers, with no loop or repeat."""
    if len(rows) < 2:
        return False
    pairs = {(row[0], row[1]) for row in rows}
    are_numbers = all(end >= 0 and float(end).is_integer() for pair in pairs for end in pair)
    is_simple = len(pairs) == len(rows) and all(source != target for source, target in pairs)
    return are_numbers and is_simple and _are_joined(pairs)


def _are_joined(pairs: set[tuple[float, float]]) -> bool:
    """Whether the edges form one component, if their directions are ignored."""
    reached, rest = set(min(pairs)), pairs
    while touching := {pair for pair in rest if reached.intersection(pair)}:
        reached.update(*touching)
        rest = rest - touching
    return not rest


def of_matrix(matrix: Any) -> Links:  # noqa: ANN401
    """Reads an adjacency matrix, which is a NumPy array or a SciPy sparse matrix."""
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"`graph` is a matrix of shape {matrix.shape}; {REMEDY}")
    return Links(list(range(matrix.shape[0])), entries(matrix), are_vertices_places=True)


def entries(matrix: Any) -> list[Any]:  # noqa: ANN401
    """Returns the row and the column of each link in an adjacency matrix."""
    if isinstance(matrix, np.ndarray):
        # A table of distances has NaN or infinity where there is no link.
        matrix = np.nan_to_num(matrix, nan=0, posinf=0, neginf=0)
    sources, targets = matrix.nonzero()
    return list(zip(sources.tolist(), targets.tolist(), strict=True))


def of_edges(rows: list[Any], names: Sequence[str] | None = None) -> Links:
    """Reads a list of edges. Whatever follows an edge's two ends is ignored as its weight."""
    for row in rows:
        if isinstance(row, str) or len(row) < 2:
            raise InputError(f"`graph` holds {row!r:.60}, which is no pair; {REMEDY}")
    rows = [tuple(row) for row in rows]
    links = of_ends([row[0] for row in rows], [row[1] for row in rows])
    # A row of three or more nodes is probably an adjacency list, which would lose links here.
    vertices = {*links.vertices, *(names or ())}
    for row in rows:
        if len(row) > 2 and all(isinstance(item, str) and item in vertices for item in row):
            raise InputError(
                f"`graph` holds {row!r:.60}, which is no pair, but names more nodes; give a pair "
                "for each link, or a dictionary of out-neighbours"
            )
    return links


def of_ends(sources: Sequence[Any], targets: Sequence[Any]) -> Links:
    pairs = list(zip(sources, targets, strict=True))
    for place, pair in enumerate(pairs):
        if any(end is None or (isinstance(end, float) and np.isnan(end)) for end in pair):
            raise InputError(f"`graph[{place}]` is {pair!r}, which lacks an end; give both")
    return Links.of_pairs(pairs)
