"""Writes a `Problem` as a topology file.

The program validates the file, so its errors name a line that the user has never seen. Each key is
therefore written on a line of its own, and `Topology` remembers which argument every line came
from. It can then rewrite `problem.toml:17: …` as `node 'coal': …`.

The first line holds a digest of the rest. By that digest, `save` tells its own files from those
that a person has written or edited.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _graph
from ._alignment import Aligner
from ._errors import InputError, suggest
from ._labels import indexes
from ._lists import kept, listed
from ._node import Array, Node
from ._values import Values

if TYPE_CHECKING:
    from ._functions import Functions
    from ._problem import Problem

_SIGNATURE = "# Written by qdpj. It replaces this file only while the rest has the digest "


class Topology:
    """The text of a topology at `path`, and the files of its arrays."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.values = Values(f"{path.stem}-data")
        self.aligner = Aligner()
        self.graph_warnings: list[str] = []
        self._lines: list[str] = []
        # These give the owner and the key of each line, and of each array's file by its stem.
        self._origins: list[tuple[str, str]] = []
        self._file_origins: dict[str, tuple[str, str]] = {}

    @property
    def warnings(self) -> list[str]:
        """What had to be assumed in writing the topology."""
        return [*self.aligner.warnings, *self.graph_warnings]

    def add_table(self, header: str, owner: str, keys: Mapping[str, object]) -> None:
        """Adds a table. Every message about it will start with `owner`, such as `node 'coal': `."""
        self._lines += ["", header]
        self._origins += [(owner, "")] * 2
        files = self.values.files
        for key, value in keys.items():
            if value is None:
                continue
            try:
                self._lines.append(f"{key} = {self.values.write(key, value)}")
            except InputError as error:
                raise InputError(_located(owner, key, str(error))) from None
            self._origins.append((owner, key))
            # The files that this key has added are the last ones in the dictionary.
            for name in islice(reversed(files), len(files) - len(self._file_origins)):
                self._file_origins[Path(name).stem] = (owner, key)

    def save(self) -> None:
        if os.path.lexists(self.path) and not _is_unedited(self.path):
            raise FileExistsError(
                f"{self.path} was not written by `save`, or has been edited; choose another path"
            )
        self.path.parent.mkdir(parents=True, exist_ok=True)
        # The arrays are written first, so the topology never names a file that is missing.
        for name, content in self.values.files.items():
            _write_new(self.path.parent / name, content)
        body = ("\n".join(self._lines) + "\n").encode(errors="backslashreplace")
        self.path.write_bytes(_signature(body) + b"\n" + body)

    def translate(self, message: str) -> str:
        """Rewrites a message of the program to name an argument instead of a file and a line."""
        data = re.escape(f"{self.path.with_suffix('')}-data/")
        if found := re.match(rf"{data}(\w+)\.\w+(?::\d+)?: (.*)", message, re.DOTALL):
            return _located(*self._file_origins[found[1]], found[2])
        if found := re.match(rf"{re.escape(str(self.path))}:(\d+): (.*)", message, re.DOTALL):
            # Lines count from one, and the signature is the first.
            line = min(max(int(found[1]) - 2, 0), len(self._origins) - 1)
            return _located(*self._origins[line], found[2])
        return message.replace(f"{self.path}: ", "the problem: ")


def _located(owner: str, key: str, message: str) -> str:
    within = "" if not key or message.startswith(f"`{key}`") else f"`{key}`: "
    return owner + within + message


def _signature(body: bytes) -> bytes:
    return (_SIGNATURE + hashlib.sha256(body).hexdigest()[:16]).encode()


def _is_unedited(path: Path) -> bool:
    # Writing through a symbolic link would replace a file elsewhere.
    if path.is_symlink() or not path.is_file():
        return False
    first_line, _, body = path.read_bytes().partition(b"\n")
    return first_line == _signature(body)


def _write_new(path: Path, content: bytes) -> None:
    """Writes an array's file, unless it exists.

    Its name is a hash, so other content means an edit.
    """
    path.parent.mkdir(exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        if path.read_bytes() != content:
            raise FileExistsError(f"{path} has been edited; choose another path") from None


def compose(problem: Problem, path: Path, functions: Functions | None = None) -> Topology:
    """Composes the topology of a problem, without saving it.

    `functions` serves the nodes' `prox` functions. Without it, a node that has one is refused.
    """
    nodes = checked_nodes(problem)
    bounds = {"equals": problem.equals, "lower": problem.lower, "upper": problem.upper}
    if all(bound is None for bound in bounds.values()):
        raise InputError("the problem shares no rows; give `equals`, or `lower` and `upper`")
    if all(bound is None or _shape(bound) == () for bound in bounds.values()):
        bounds = {key: _for_each_row(bound, nodes) for key, bound in bounds.items()}
    topology = Topology(path)
    if problem.solver is not None:
        topology.add_table("[solver]", "`solver`: ", _plain_keys("solver", problem.solver))
    names = texts(problem.names)
    # The aligner must know the rows' names before it sees the bounds or any node.
    topology.aligner.name_rows(names or [])
    coupling = topology.aligner.coupling("the problem: ", {**bounds, "names": names})
    topology.add_table("[coupling]", "the problem: ", coupling)
    out_lists = _add_graph(topology, problem)
    if problem.links is not None:
        topology.add_table("[links]", "`links`: ", _plain_keys("links", problem.links))
    for index, link in enumerate(_links(problem.link)):
        topology.add_table("[[link]]", f"`link[{index}]`: ", _plain_keys("link", link))
    for place, node in enumerate(nodes):
        owner = f"node {node.name!r}: "
        keys = topology.aligner.node(owner, node.name, node_keys(node, functions))
        if out_lists is not None:
            keys["out"] = out_lists[place]
        topology.add_table("[[node]]", owner, keys)
    return topology


def _shape(value: object) -> tuple[int, ...] | None:
    """Returns a value's shape, or `None` for a file or a ragged list, which is refused later."""
    try:
        return None if isinstance(value, str | os.PathLike) else np.shape(value)  # type: ignore
    except ValueError:
        return None


def _for_each_row(bound: Array | None, nodes: Sequence[Node]) -> Array | None:
    """Repeats a single bound for as many shared rows as the nodes' arrays imply.

    The program could infer the number of rows from inline lists, but not from all arrays in files.
    """
    if bound is None:
        return None
    for node in nodes:
        shape = _shape(node.a)
        if shape is not None and len(shape) == 2:
            return np.full(shape[0], bound)
        # An absent `a` has this shape too. It is then a multiple of the identity, so there are as
        # many shared rows as variables.
        if shape == ():
            vectors = (node.linear, node.lower, node.upper, node.l1, node.log, node.quadratic)
            if lengths := [max(found) for found in map(_shape, vectors) if found]:
                return np.full(lengths[0], bound)
    return bound


def checked_nodes(problem: Problem) -> Sequence[Node]:
    if not problem.nodes:
        raise InputError("`nodes` is empty; give a qdpj.Node for each party")
    for place, node in enumerate(problem.nodes):
        if not isinstance(node, Node):
            raise InputError(f"`nodes[{place}]` is a {type(node).__name__}; give a qdpj.Node")
        if not isinstance(node.name, str):
            raise InputError(f"`nodes[{place}]` has the `name` {node.name!r}; give it as text")
    return problem.nodes


def _links(given: Any) -> list[object]:  # noqa: ANN401
    """Returns the tables of single links. In a DataFrame, an empty cell keeps the common value."""
    if len(indexes(given)) == 2:
        return [row.dropna().to_dict() for _, row in given.iterrows()]
    return [] if given is None else listed("link", given)


def _plain_keys(argument: str, table: object) -> Mapping[str, object]:
    if not isinstance(table, Mapping) or not all(str(key).isidentifier() for key in table):
        raise InputError(f"`{argument}` takes dictionaries with a topology's keys")
    return table


def texts(names: Sequence[object] | None) -> list[str] | None:
    """Returns the rows' names as text. They may be given as hours or time stamps."""
    return None if names is None else [str(name) for name in listed("names", names)]


def _add_graph(topology: Topology, problem: Problem) -> list[list[str]] | None:
    """Adds the `[graph]` table. If the graph is an object, returns each node's out-neighbours."""
    graph, out_lists = problem.graph, None
    keys: dict[str, object] = {
        "directed": problem.directed,
        "out_degree": problem.out_degree,
        "seed": problem.graph_seed,
    }
    if isinstance(graph, str) and graph in _graph.KINDS:
        keys["kind"] = graph
    elif isinstance(graph, str | os.PathLike):
        # A colon may pick an array within a file, as in `data.mat:A`. The program checks those.
        if not os.path.exists(graph) and ":" not in str(graph):
            remedy = suggest(str(graph), _graph.KINDS)
            raise InputError(f"`graph` is {str(graph)!r}, which is no file or kind; {remedy}")
        keys["file"] = os.path.abspath(graph)
    elif graph is not None:
        names = [str(node.name) for node in problem.nodes]
        links = _graph.read(graph, names)
        out_lists = links.out_lists(names)
        topology.graph_warnings = links.warnings
    for node in problem.nodes:
        if graph is not None and node.out is not None:
            raise InputError(f"node {node.name!r}: `out` cannot stand beside `graph`; keep one")
    if any(value is not None for value in keys.values()):
        topology.add_table("[graph]", "`graph`: ", keys)
    return out_lists


def node_keys(node: Node, functions: Functions | None) -> dict[str, object]:
    """Returns a node's arguments as the keys of a topology, with a relay in place of `prox`."""
    # An iterator may have been put into one of the node's dictionaries after the node was made.
    keys = {key: kept(key, value) for key, value in vars(node).items()}
    if keys.pop("prox") is not None:
        if functions is None:
            raise InputError(
                f"node {node.name!r}: `prox` is a function of this interpreter, and cannot be "
                "saved; put it in a program, and give that as `command`"
            )
        keys["command"] = functions.relay(node)
    rows = node.constraints
    if isinstance(rows, Mapping) and (_shape(rows.get("matrix")) or (1,))[0] == 0:
        # A matrix without rows constrains nothing. Ramp limits over a single period give one.
        keys["constraints"] = None
    # The program would look beside the topology file, but the user means the working directory.
    if keys["command"] is not None:
        keys["command_folder"] = os.path.abspath(node.command_folder or ".")
    return keys
