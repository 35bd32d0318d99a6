"""Nodes, the rows that they share, and their links."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path as FilePath

from . import _topology
from ._errors import warn
from ._graph import Graph
from ._lists import KeepsItems, listed
from ._node import Array, Node, Path


@dataclass(eq=False)
class Problem(KeepsItems):
    """Minimize Σ f_i(x_i) subject to lower ≤ Σ A_i x_i ≤ upper.

    >>> problem = Problem([coal, gas], equals=[259.0])

    Args:
        nodes: The parties.
        equals: b of Σ A_i x_i = b.
        lower: The rows' lower bounds, in place of `equals`. They may be `-inf` or `None`.
        upper: The rows' upper bounds. They may be `inf` or `None`.
        names: A name for each row, for messages and reports. pandas objects with these labels
            are put into this order.
        graph: Who sends to whom: a networkx graph; an adjacency matrix, in which a nonzero in
            row i and column j is a link from i to j; a list of edges (from, to, …); a DataFrame
            of either; a dictionary of out-neighbours; a graph file; or `"random"` (the default),
            `"ring"`, `"complete"` or `"grid"`. Nodes are given by name, by the number in their
            name, or by their place in `nodes`.
        directed: `False` makes two links of each edge. An undirected networkx graph needs none.
        out_degree: Of a random graph.
        graph_seed: Of a random graph.
        solver: Settings to save with the problem, as in `{"method": "newton"}`. The options of
            `solve` override them.
        links: The `latency`, `jitter` and `rate` of all links.
        link: The same for single links, each with its `from` and `to`: dictionaries, or the rows
            of a DataFrame.
    """

    nodes: Sequence[Node] = field(repr=False)
    _: KW_ONLY
    equals: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    names: Sequence[str] | None = None
    graph: Graph | None = None
    directed: bool | None = None
    out_degree: int | None = None
    graph_seed: int | None = None
    solver: Mapping[str, object] | None = None
    links: Mapping[str, object] | None = None
    link: Sequence[Mapping[str, object]] | None = None

    def __post_init__(self) -> None:
        self.nodes = listed("nodes", self.nodes)

    def __repr__(self) -> str:
        return f"<Problem of {len(self.nodes)} nodes>"

    def save(self, path: Path) -> FilePath:
        """Writes the problem as a topology for `qdpj run`, and returns that file's path.

        A path that does not end in `.toml` is a folder, which gets a `topology.toml`. Large arrays
        go into a folder beside the file. A file that this method did not write, or that has been
        edited since, is never replaced.
        """
        file = FilePath(path)
        if file.suffix.lower() != ".toml":
            file /= "topology.toml"
        topology = _topology.compose(self, file)
        for warning in topology.warnings:
            warn(warning)
        topology.save()
        return file
