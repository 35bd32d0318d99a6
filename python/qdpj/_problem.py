"""The class `Problem`, which holds the nodes, the rows that they share, and their links."""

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
    """The problem to minimize Σ f_i(x_i), subject to the shared rows Σ A_i x_i = b.

    Each `Node` brings its own f_i and A_i. The problem adds the right-hand side b, and the graph
    over which the nodes communicate. Here two plants must together produce 259:

    >>> problem = qdpj.Problem([coal, gas], equals=[259.0])

    The shared rows may be inequalities instead: lower ≤ Σ A_i x_i ≤ upper.

    >>> capped = qdpj.Problem([coal, gas], lower=[200.0], upper=[300.0], graph="ring")

    Args:
        nodes: The parties, as a list of `Node`.
        equals: The vector b, with an entry for each shared row.
        lower: The shared rows' lower bounds, in place of `equals`. An entry of `None` or `-inf` is
            no bound.
        upper: The shared rows' upper bounds. An entry of `None` or `inf` is no bound.
        names: A name for each shared row, which messages and reports use. pandas objects with these
            labels are put into this order.
        graph: Who sends to whom. Every node must be able to reach every other. To generate a graph,
            give `"random"` (the default), `"ring"`, `"complete"` or `"grid"`. For your own, give a
            networkx graph, a list of edges (from, to), a dictionary of out-neighbours, an adjacency
            matrix, a DataFrame of edges or of such a matrix, or the path of a graph file. In a
            matrix, a nonzero in row i and column j is a link from i to j. A graph may refer to a
            node by its name, by the number in its name, or by its index in `nodes`.
        directed: If this is `False`, each edge is a link in both directions. An undirected networkx
            graph is read that way in any case.
        out_degree: The number of links that leave each node of a random graph. The default is 3.
        graph_seed: The seed of a random graph.
        solver: Settings to keep with the problem, as in `{"method": "newton"}`. The options of
            `solve` override them.
        links: The `latency`, `jitter` and `rate` of all links, as in `{"latency": "20ms"}`.
        link: The same settings for single links. Give a list of dictionaries, each with the keys
            `from` and `to`, or a DataFrame with a row for each link.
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
        """Writes the problem as a topology file, which the command `qdpj run` can solve.

        >>> print(problem.save("plants"))
        plants/topology.toml

        Args:
            path: A file whose name ends in `.toml`, or else a folder, which gets a file
                `topology.toml`. Large arrays go into a folder beside that file.

        Returns:
            The path of the topology file.

        Raises:
            FileExistsError: The file exists, and this method did not write it or it has been edited
                since. Such a file is never replaced.
            InputError: The problem cannot be written, for example because a node has a `prox`.
        """
        file = FilePath(path)
        if file.suffix.lower() != ".toml":
            file /= "topology.toml"
        topology = _topology.compose(self, file)
        for warning in topology.warnings:
            warn(warning)
        topology.save()
        return file
