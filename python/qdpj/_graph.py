"""Links, from whatever form a graph is given in."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ._errors import InputError, suggest
from ._node import Array

KINDS = ("random", "ring", "complete", "grid")

Graph: TypeAlias = Array | Iterable[Any] | Mapping[Any, Iterable[Any]]

_REMEDY = "give a networkx graph, a square adjacency matrix, or a list of pairs (from, to)"


@dataclass
class Links:
    """One-way links between labels."""

    labels: list[Hashable]
    pairs: list[tuple[Hashable, Hashable]]
    are_labels_places: bool = False

    def out_lists(self, names: Sequence[str]) -> list[list[str]]:
        """The names of each node's out-neighbours."""
        places = self._places(names)
        out: list[list[str]] = [[] for _ in names]
        for source, target in self.pairs:
            out[places[source]].append(names[places[target]])
        return out

    def _places(self, names: Sequence[str]) -> dict[Hashable, int]:
        by_name = {name: place for place, name in enumerate(names)}
        texts = {label: str(getattr(label, "name", label)) for label in self.labels}
        strangers = [label for label, text in texts.items() if text not in by_name]
        if not strangers and not self.are_labels_places:
            return {label: by_name[text] for label, text in texts.items()}
        for label in strangers:
            if isinstance(label, str):
                remedy = suggest(label, names)
                raise InputError(f"`graph` names {str(label)!r}, which is no node; {remedy}")
        if len(self.labels) != len(names):
            raise InputError(
                f"`graph` has {len(self.labels)} nodes, but the problem has {len(names)}; "
                "give every node its links"
            )
        labels: list[Any] = self.labels
        if all(isinstance(label, Real) for label in labels):
            labels = sorted(labels)
        return {label: place for place, label in enumerate(labels)}

    def to_json(self) -> str:
        """As a graph file, for a problem whose names only the program knows."""
        ids = {label: str(label) for label in self.labels}
        edges = [{"source": ids[source], "target": ids[target]} for source, target in self.pairs]
        nodes = [{"id": text} for text in ids.values()]
        return json.dumps({"directed": True, "nodes": nodes, "edges": edges})


def read(graph: Any) -> Links:  # noqa: ANN401
    """Told apart by what they can do, so that no optional package has to be imported."""
    if hasattr(graph, "is_directed"):
        pairs = [(source, target) for source in graph.adj for target in graph.adj[source]]
        return Links(list(graph), pairs)
    if hasattr(graph, "tocoo"):
        return _of_matrix(graph)
    try:
        if isinstance(graph, Mapping) and not hasattr(graph, "data"):
            return _of_pairs([(source, target) for source in graph for target in graph[source]])
        if hasattr(graph, "columns") and set(graph.index) == set(graph.columns):
            labels = list(graph.index)
            places = _of_matrix(graph[labels].to_numpy(dtype=float)).pairs
            return Links(labels, [(labels[i], labels[j]) for i, j in places])  # type: ignore
        if {"source", "target"} <= set(getattr(graph, "columns", ())):
            graph = graph[["source", "target"]]
        rows = np.asarray(graph).tolist() if hasattr(graph, "__array__") else list(graph)
        return _of_matrix(np.array(rows)) if _is_square(rows) else _of_pairs(rows)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"`graph` is no graph ({error}); {_REMEDY}") from None


def _is_square(rows: list[Any]) -> bool:
    """Pairs and tuples are edges, unless they hold only zeros and ones."""
    if not rows or not all(len(row) == len(rows) and isinstance(row[0], Real) for row in rows):
        return False
    may_be_edges = len(rows) == 2 or isinstance(rows[0], tuple)
    return not may_be_edges or all(entry in (0, 1) for row in rows for entry in row)


def _of_matrix(matrix: Any) -> Links:  # noqa: ANN401
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"`graph` is a matrix of shape {matrix.shape}; {_REMEDY}")
    if isinstance(matrix, np.ndarray):
        # Tables of distances have these where there is no link.
        matrix = np.nan_to_num(matrix, nan=0, posinf=0, neginf=0)
    sources, targets = matrix.nonzero()
    pairs = list(zip(sources.tolist(), targets.tolist(), strict=True))
    return Links(list(range(matrix.shape[0])), pairs, are_labels_places=True)


def _of_pairs(rows: list[Any]) -> Links:
    for row in rows:
        if isinstance(row, str) or len(row) != 2:
            raise InputError(f"`graph` holds {row!r:.60}, which is no pair; {_REMEDY}")
    pairs = [(source, target) for source, target in rows]
    return Links(list(dict.fromkeys(end for pair in pairs for end in pair)), pairs)
