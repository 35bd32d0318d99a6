"""Graphs as tables, with weights, and with numbered vertices."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import qdpj
import tomllib

pytestmark = pytest.mark.filterwarnings("error")

# This graph changes if its nodes are reordered in any way, or if its links are reversed.
LINKS = [(4, 9), (9, 2), (2, 6), (6, 4), (4, 2)]
NUMBERS = [9, 4, 6, 2]
WORDS = {4: "mill", 9: "dam", 2: "farm", 6: "town"}
NAMED = [(WORDS[source], WORDS[target]) for source, target in LINKS]
NAMES = [WORDS[number] for number in NUMBERS]
EDGES = pd.DataFrame(NAMED, columns=["source", "target"]).assign(km=[3.5, 1, 2, 8, 4])
MATRIX = nx.to_pandas_adjacency(nx.DiGraph(NAMED))


def problem(names, graph=None):
    return qdpj.Problem([qdpj.Node(name, quadratic=1) for name in names], equals=1, graph=graph)


def links(names, graph):
    nodes = tomllib.loads(problem(names, graph).save("saved").read_text())["node"]
    return {(node["name"], target) for node in nodes for target in node["out"]}


def titled(source, target):
    return EDGES[["km", "target", "source"]].rename(columns={"source": source, "target": target})


def read_back(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv()), **options)


FORMS = {
    "capitals": titled("Source", "Target"),
    "from and to": titled("from", "to"),
    "buses": titled("F_BUS", "T_BUS").assign(from_kv=110, to_kv=20),
    "numbered ends": titled("node1", "node2"),
    "edges read back": read_back(EDGES),
    "sources as the index": EDGES.set_index("source"),
    "both ends as the index": EDGES.set_index(["target", "source"]),
    "weights by pair": EDGES.groupby(["source", "target"])["km"].sum(),
    "targets by source": EDGES.groupby("source")["target"].apply(list),
    "one target a row": EDGES.set_index("source")["target"],
    "records": EDGES.iloc[:, ::-1].to_dict("records"),
    "columns": EDGES.iloc[:, ::-1].to_dict("list"),
    "named tuples": list(EDGES.itertuples()),
    "structured array": EDGES.to_records(),
    "array of objects": EDGES.to_numpy(),
    "weighted": [(*edge, 0.5) for edge in NAMED],
    "with attributes": nx.DiGraph(NAMED).edges(data=True),
    "with keys": nx.MultiDiGraph(NAMED).edges,
    "dictionary of weights": dict.fromkeys(NAMED, 2.0),
    "weighted neighbours": {
        name: [(target, 1.5) for source, target in NAMED if source == name] for name in NAMES
    },
    "one neighbour as text": {"mill": ["dam", "farm"], **dict(NAMED[1:4])},
    "matrix in two orders": MATRIX.sort_index(),
    "matrix with names above": MATRIX.reset_index(drop=True),
    "matrix with names beside": MATRIX.set_axis(pd.RangeIndex(4), axis=1),
    "matrix read back": read_back(MATRIX.sort_index()),
    "pivot": EDGES.pivot(index="source", columns="target", values="km"),
    "stacked": MATRIX.stack().rename_axis(["from", "to"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_labels_say_how_nodes_are_linked(form):
    assert links(NAMES, FORMS[form]) == set(NAMED)


@pytest.mark.parametrize("form", ["buses", "matrix with names above", "weighted"])
def test_so_they_do_for_a_problem_in_a_file(form):
    result = qdpj.solve(problem(NAMES).save("saved"), graph=FORMS[form], on="sim")
    assert {(link["from"], link["to"]) for link in result.links} == set(NAMED)
    assert links(NAMES, result.links) == set(NAMED)


def test_single_links_may_be_slowed_by_a_table():
    slowed = problem(NAMES, NAMED)
    slowed.link = pd.DataFrame(NAMED[:2], columns=["from", "to"])
    slowed.link[["latency", "rate"]] = [["5ms", None], [None, "1Mbit"]]
    assert tomllib.loads(slowed.save("saved").read_text())["link"] == [
        {"from": "mill", "to": "dam", "latency": "5ms"},
        {"from": "dam", "to": "farm", "rate": "1Mbit"},
    ]


def test_undirected_edges_of_a_table_go_both_ways():
    path = EDGES[:3]
    both_ways = {*NAMED[:3], *(edge[::-1] for edge in NAMED[:3])}
    assert links(NAMES, path.assign(Type="Undirected")) == both_ways
    assert links(NAMES, pd.crosstab(path.source, path.target)) == set(NAMED[:3])


def test_columns_of_unknown_titles_count_in_their_order_with_a_warning():
    table = EDGES[["km", "source", "target"]].set_axis(["km", "von", "nach"], axis=1)
    with pytest.warns(UserWarning, match="from its column 'von' to 'nach'"):
        assert links(NAMES, table) == set(NAMED)


@pytest.mark.parametrize("spelling", ["{}", "bus{}", "Unit 0{}"])
@pytest.mark.parametrize(
    "graph",
    [
        LINKS,
        np.array(LINKS, dtype=float),
        np.column_stack([LINKS, np.full(5, 0.25)]),
        np.column_stack([LINKS, np.ones((5, 3))]),
        nx.DiGraph(LINKS),
        pd.DataFrame([(*link, 0.5) for link in LINKS])[[0, 2, 1]].iloc[::-1][[0, 1]],
        pd.DataFrame(LINKS, index=[1, 0, 7, 5, 3], columns=[0, 1]),
        pd.DataFrame(LINKS, columns=["fbus", "tbus"]).assign(x=0.1),
        read_back(nx.to_pandas_adjacency(nx.DiGraph(LINKS)), index_col=0),
    ],
)
def test_a_numbered_vertex_is_the_node_that_bears_its_number(spelling, graph):
    name = spelling.format
    expected = {(name(source), name(target)) for source, target in LINKS}
    assert links(map(name, NUMBERS), graph) == expected


def test_numbers_that_could_be_places_too_get_a_warning():
    with pytest.warns(UserWarning, match="vertex 0 was taken for the node 'n0'"):
        found = links(["n1", "n0", "n2"], [(0, 1), (1, 2), (2, 0)])
    assert found == {("n0", "n1"), ("n1", "n2"), ("n2", "n0")}
    assert links("123", [(0, 1), (1, 2), (2, 0)]) == {("1", "2"), ("2", "3"), ("3", "1")}


def test_a_square_array_is_told_from_as_many_weighted_edges():
    ring = {("a", "b"), ("b", "c"), ("c", "a")}
    edges = np.array([[0, 1, 0.5], [1, 2, 0.5], [2, 0, 0.5]])
    assert links("abc", edges) == links("abc", pd.DataFrame(edges, columns=[0, 1, 2])) == ring
    assert links("abc", np.array([[0, 7, 0], [0, 0, 2], [3, 0, 0]])) == ring
    assert links("abc", np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]])) >= ring
    with pytest.warns(UserWarning, match="could be a list of weighted edges"):
        assert len(links("abc", np.array([[0, 1, 1], [2, 0, 1], [1, 2, 0]]))) == 6


@pytest.mark.parametrize(
    ("names", "graph", "words"),
    [
        (["9", "4", "6", "3"], LINKS, "names '2', which is no node"),
        (NAMES, [("mill", "dam", "farm")], "which is no pair, but names more nodes"),
        (NAMES, EDGES.mask(EDGES == "town"), r"`graph\[2\]` .* lacks an end"),
        (NAMES, MATRIX.rename(columns={"dam": "damm"}), "did you mean 'dam'"),
    ],
)
def test_a_graph_that_does_not_fit_is_refused(names, graph, words):
    with pytest.raises(qdpj.InputError, match=words):
        links(names, graph)
