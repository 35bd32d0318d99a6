"""Reads a graph from whatever Python object it is given as.

`read` recognizes the form: a networkx graph, an adjacency matrix, a list of edges, a dictionary of
out-neighbours, or a table of edges. `rows` reads the forms without labels, and `tables` those with
labels. Both give `Links` between the graph's own vertices, and `links` then decides which of the
problem's nodes each vertex stands for.

Graph files are not read here. The program reads them, by similar rules.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError
from .._labels import indexes
from .._lists import kept
from .._node import Array
from . import rows, tables
from .links import REMEDY, Links

KINDS = ("random", "ring", "complete", "grid")

Graph: TypeAlias = Array | Iterable[Any] | Mapping[Any, Iterable[Any]]


def read(graph: Graph, names: Sequence[str] | None) -> Links:
    """Reads a graph. `names` are the problem's nodes, or `None` if only the program knows them."""
    try:
        return _read(kept("graph", graph), names)
    except (TypeError, ValueError) as error:
        # `InputError` is a `ValueError` too, but already has a precise message.
        if isinstance(error, InputError):
            raise
        raise InputError(f"`graph` is no graph ({error}); {REMEDY}") from None


def _read(graph: Any, names: Sequence[str] | None) -> Links:  # noqa: ANN401
    """Recognizes each form by its attributes, so that no optional package has to be imported."""
    # The order of these tests matters, since one object may pass several. A DataFrame also has
    # `columns`, and a sparse matrix in DOK form is also a mapping.
    if len(indexes(graph)) == 2:
        return tables.of_frame(graph, names)
    if indexes(graph):
        return _of_series(graph, names)
    if hasattr(graph, "is_directed") and hasattr(graph, "adj"):
        # In an undirected networkx graph, `adj` lists each edge in both directions.
        pairs = [(source, target) for source in graph.adj for target in graph.adj[source]]
        return Links(list(graph), pairs)
    if hasattr(graph, "tocoo"):
        return rows.of_matrix(graph)
    # networkx's views of edges are mappings too, but they have a method `data`.
    if isinstance(graph, Mapping) and not callable(getattr(graph, "data", None)):
        if tables.are_edge_columns(graph):
            return tables.of_columns(graph, names)
        return _of_neighbours(list(graph.items()))
    # This is a structured NumPy array, whose fields are the columns.
    if fields := getattr(getattr(graph, "dtype", None), "names", None):
        return tables.of_columns({field: graph[field].tolist() for field in fields}, names)
    if hasattr(graph, "columns") and hasattr(graph, "__array__"):
        # The tables of other libraries have titles, but no index.
        return tables.of_columns({title: list(graph[title]) for title in graph.columns}, names)
    items = np.asarray(graph).tolist() if hasattr(graph, "__array__") else list(graph)
    # Named tuples, as from `itertuples`, have titles like the rows of a table.
    records = [item._asdict() if hasattr(item, "_asdict") else item for item in items]
    if records and all(isinstance(record, Mapping) for record in records):
        columns = {title: [record.get(title) for record in records] for title in records[0]}
        return tables.of_columns(columns, names)
    return rows.read(items, names)


def _of_series(series: Any, names: Sequence[str] | None) -> Links:  # noqa: ANN401
    if series.index.nlevels > 1:
        # The index holds the edges' ends. If it came from a matrix's `stack`, the zeros are no
        # links.
        weights = series.to_frame("weight")
        return tables.of_frame(weights[series.notna() & (series != 0)], names)
    if all(isinstance(item, tuple) for item in series) and series.index.dtype.kind == "i":
        return rows.read(series.tolist(), names)
    return _of_neighbours(list(series.items()))


def _of_neighbours(items: list[tuple[Any, Any]]) -> Links:
    """Reads the items of a dictionary.

    It maps each source to its targets, perhaps with weights, or else each edge to its weight.
    """
    # If the vertices are tuples, as in a grid, a tuple among the targets is a vertex and not a pair
    # of target and weight.
    are_tuples = all(isinstance(source, tuple) for source, _ in items)
    pairs = []
    for source, given in items:
        is_single = isinstance(given, str) or not isinstance(given, Iterable)
        for target in [given] if is_single else given:
            is_weighted = isinstance(target, list | tuple) and not are_tuples
            pairs.append((source, target[0] if is_weighted else target))
    # Keys that are tuples, with values that are not, are edges with their weights.
    if are_tuples and not any(isinstance(target, tuple) for _, target in pairs):
        return rows.of_edges([edge for edge, _ in items])
    return Links.of_pairs(pairs)
