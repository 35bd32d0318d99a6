"""Links between a graph's vertices, and which of a problem's nodes each vertex stands for."""

import json
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from .._errors import InputError, suggest
from .._labels import text_of
from .._node import Node

REMEDY = "give a networkx graph, a square adjacency matrix, or a list of pairs (from, to)"

Pair = tuple[Hashable, Hashable]


def name_of(vertex: object) -> str:
    """Returns a vertex as text. It may be a `Node`, or another object with a `name`."""
    return text_of(getattr(vertex, "name", vertex))


@dataclass
class Links:
    """One-way links between vertices."""

    vertices: list[Hashable]
    pairs: list[Pair]
    are_vertices_places: bool = False
    """Whether the vertices are only positions in the list of nodes, as in a plain matrix."""
    warnings: list[str] = field(default_factory=list)
    """What had to be assumed in reading and matching the links."""

    @classmethod
    def of_pairs(cls, pairs: Iterable[Pair]) -> "Links":
        pairs = list(pairs)
        # Unlike a set, the dictionary keeps the order of first mention, by which vertices may be
        # matched to nodes.
        return cls(list(dict.fromkeys(end for pair in pairs for end in pair)), pairs)

    def out_lists(self, names: Sequence[str]) -> list[list[str]]:
        """Returns the names of each node's out-neighbours."""
        places = self._places(names)
        out: list[list[str]] = [[] for _ in names]
        for source, target in self.pairs:
            out[places[source]].append(names[places[target]])
        return out

    def to_json(self) -> str:
        """Returns a node-link file, for a problem whose names only the program knows."""
        ids = {vertex: name_of(vertex) for vertex in self.vertices}
        edges = [{"source": ids[source], "target": ids[target]} for source, target in self.pairs]
        nodes = [{"id": text} for text in dict.fromkeys(ids.values())]
        return json.dumps({"directed": True, "nodes": nodes, "edges": edges})

    def _places(self, names: Sequence[str]) -> dict[Hashable, int]:
        """Returns the index in `names` of each vertex.

        As for a graph file, vertices are matched by name, or else by the numbers in the names, or
        else by their order.
        """
        if self.are_vertices_places:
            return self._by_order(names)
        by_name = {name: place for place, name in enumerate(names)}
        named = {
            vertex: by_name[text]
            for vertex in self.vertices
            for text in (name_of(vertex), str(vertex))
            if text in by_name
        }
        strangers = [vertex for vertex in self.vertices if vertex not in named]
        if not strangers:
            return named
        if numbered := self._by_number(names):
            return numbered
        # An unknown text is more likely a misspelt name than a vertex to be matched by order.
        if texts := [vertex for vertex in strangers if isinstance(vertex, str | Node)]:
            raise _stranger(texts[0], names)
        ordered = self._by_order(names)
        if not self._are_counted() and any(ordered[vertex] != named[vertex] for vertex in named):
            # A vertex that bears one node's name must not be taken for another node.
            raise _stranger(strangers[0], names)
        return ordered

    def _by_number(self, names: Sequence[str]) -> dict[Hashable, int] | None:
        """Matches vertex 7 to the node `bus7`, if all vertices and nodes pair off in that way."""
        by_number = {_last_number(name): place for place, name in enumerate(names)}
        numbers = {vertex: _whole_number(vertex) for vertex in self.vertices}
        # Every node's name must end in a number, and no two in the same.
        if None in by_number or len(by_number) < len(names):
            return None
        if set(numbers.values()) != set(by_number):
            return None
        places = {vertex: by_number[number] for vertex, number in numbers.items()}
        moved = [vertex for vertex in places if places[vertex] != numbers[vertex]]
        # The numbers 0 to N − 1 could also mean positions in the list, which differ here.
        if moved and set(by_number) == set(range(len(names))):
            self.warnings.append(
                f"`graph`: the vertex {name_of(moved[0])} was taken for the node "
                f"{names[places[moved[0]]]!r}, not for a place in `nodes`; give the nodes' names "
                "to be sure"
            )
        return places

    def _by_order(self, names: Sequence[str]) -> dict[Hashable, int]:
        if len(self.vertices) != len(names):
            raise InputError(
                f"`graph` has {len(self.vertices)} nodes, but the problem has {len(names)}; "
                "give every node its links"
            )
        vertices: list[Any] = self.vertices
        # Numbers are matched in rising order, and other vertices in the order of their first
        # mention.
        if all(isinstance(vertex, Real) for vertex in vertices):
            vertices = sorted(vertices)
        return {vertex: place for place, vertex in enumerate(vertices)}

    def _are_counted(self) -> bool:
        """Whether the vertices are numbered from 0 or from 1 without a gap.

        Such vertices share names with numbered nodes by coincidence, so that is no contradiction.
        """
        numbers, count = set(map(_whole_number, self.vertices)), len(self.vertices)
        return numbers in (set(range(count)), set(range(1, count + 1)))


def _stranger(vertex: object, names: Sequence[str]) -> InputError:
    text = name_of(vertex)
    return InputError(f"`graph` names {text!r}, which is no node; {suggest(text, names)}")


def _whole_number(vertex: object) -> int | None:
    text = name_of(vertex)
    return int(text) if text.isdecimal() else None


def _last_number(name: str) -> int | None:
    found = re.search(r"\d+$", name.removesuffix(".0"))
    return int(found[0]) if found else None
