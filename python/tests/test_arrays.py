"""Problems from arrays, and their results."""

import dataclasses
import inspect
import json
import re
import subprocess
from datetime import timedelta
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import qdpj
import tomllib
from pytest import approx
from scipy import sparse


def links_of(result):
    return {(link["from"], link["to"]) for link in result.links}


def test_a_dispatch_has_its_textbook_answer(dispatch):
    result = qdpj.solve(dispatch, verify=True)
    assert (result.status, result.is_solved) == ("converged", True)
    assert np.concatenate(list(result.x.values())) == approx([37.5, 55, 17.5], rel=1e-5)
    assert result.multipliers == approx([-47.5], rel=1e-5)
    assert result.objective == approx(3612.5, rel=1e-6)
    assert result.folder.parent == Path("runs").absolute()

    trace, links = pd.DataFrame(result.trace), pd.DataFrame(result.links)
    assert list(trace["iteration"]) == list(range(1, result.iterations + 1))
    assert trace["error"].iloc[-1] < 1e-3 < trace["error"].iloc[0]
    assert links["payload_bytes"].sum() == result.bytes["payload"]


def test_every_key_and_option_of_the_program_has_a_documented_argument(root):
    schema = json.loads((root / "docs/topology.schema.json").read_text())["properties"]
    keys = {field.name for field in dataclasses.fields(qdpj.Node)}
    assert keys == {*schema["node"]["items"]["properties"], "prox"}
    assert set(schema["solver"]["properties"]) < set(qdpj.Options.__annotations__)
    assert set(schema["coupling"]["properties"]) < set(inspect.signature(qdpj.Problem).parameters)

    usage = subprocess.check_output([qdpj._program.find(), "run", "--help"], text=True)
    flags = {flag.replace("-", "_") for flag in re.findall(r"^ +--([a-z-]+)", usage, re.MULTILINE)}
    assert set(qdpj.Options.__annotations__) == flags - {"json"} | {"progress"}
    for owner, arguments in [
        (qdpj.solve, qdpj.Options.__annotations__),
        (qdpj.Node, keys),
        (qdpj.Problem, inspect.signature(qdpj.Problem).parameters),
    ]:
        assert [name for name in arguments if f" {name}: " not in owner.__doc__] == []


@pytest.mark.parametrize("rows", [3, 50])
def test_every_form_of_an_array_gives_the_same_bits(rows):
    rng = np.random.default_rng(0)
    a = rng.integers(0, 3, (2, rows, rows + 2)).astype(float)
    targets, b = rng.integers(-5, 5, (2, rows + 2)), rng.integers(0, 9, rows)
    joined = np.hstack(a)
    expected = targets.ravel() + np.linalg.pinv(joined) @ (b - joined @ targets.ravel())

    def column(vector):
        return sparse.csc_matrix(vector[:, None])

    answers = []
    for matrix, vector in [
        (np.ndarray.tolist, np.ndarray.tolist),
        (np.asfortranarray, np.float32),
        (sparse.csr_array, column),
        (sparse.lil_matrix, sparse.coo_array),
        (pd.DataFrame, pd.Series),
    ]:
        nodes = [
            qdpj.Node(f"n{i}", a=matrix(a[i]), quadratic=np.int64(1), linear=vector(-targets[i]))
            for i in range(2)
        ]
        result = qdpj.solve(qdpj.Problem(nodes, equals=vector(b)), on="sim")
        answers.append(np.concatenate(list(result.x.values())))
    assert answers[0] == approx(expected, abs=1e-4)
    assert all(np.array_equal(answer, answers[0]) for answer in answers)


@pytest.mark.parametrize("periods", [4, 100])
def test_an_array_means_the_same_at_any_size(periods):
    def first_node(bounds, **keys):
        nodes = [qdpj.Node(name, **keys) for name in "ab"]
        return qdpj.solve(qdpj.Problem(nodes, **bounds), on="sim").x["a"]

    wishes, ones = np.arange(periods, dtype=float), np.ones(periods)
    for linear in (-wishes, -wishes[:, None]):
        found = first_node({"upper": 4}, quadratic=ones[:, None], linear=linear)
        assert found == approx(np.minimum(wishes, 2), abs=1e-4)
    assert first_node({"equals": 2}, quadratic=np.eye(periods)) == approx(ones, rel=1e-5)
    assert first_node({"equals": 2}, quadratic=1, a=ones) == approx(ones / periods, rel=1e-5)
    with pytest.raises(qdpj.InputError, match="`a` is one list"):
        first_node({"equals": ones}, quadratic=1, a=ones)


def test_a_sparse_matrix_stays_sparse():
    order = 20_000
    identity = sparse.eye_array(order)
    nodes = [qdpj.Node(name, a=2 * identity, quadratic=identity) for name in "ab"]
    problem = qdpj.Problem(nodes, equals=np.full(order, 4.0))
    problem.save("saved")
    assert sum(file.stat().st_size for file in Path("saved").rglob("*")) < 2e6
    assert qdpj.solve(problem, on="sim", consensus="tree").x["b"] == approx(1, rel=1e-5)


@pytest.mark.parametrize("method", ["qdpj", "newton"])
def test_an_inverter_keeps_its_apparent_power(method):
    """With q = 3 asked for, a limit of 5 leaves p = 4, and a unit of q costs 3/4 of p."""
    limit = {"kind": "second_order", "matrix": [[0, 0], [1, 0], [0, 1]], "offset": [5, 0, 0]}
    nodes = [qdpj.Node(name, a=[[0, 1]], linear=[-1, 0], cones=limit) for name in "ab"]
    result = qdpj.solve(qdpj.Problem(nodes, equals=[6]), method=method, verify=True)
    assert result.x["a"] == approx([4, 3], rel=1e-5)
    assert result.multipliers == approx([-0.75], rel=1e-5)
    assert result.verification["objective"] == approx(-8, rel=1e-7)


RING = [("coal", "gas"), ("gas", "oil"), ("oil", "coal")]
RING_MATRIX = np.roll(np.eye(3), 1, axis=1)


@pytest.mark.parametrize(
    "graph",
    [
        "ring",
        RING,
        iter(RING),
        [(2, 0), (0, 1), (1, 2)],
        [(0, 1, 1.0), (1, 2, 1.0), (2, 0, 1.0)],
        np.array([[1, 2], [2, 3], [3, 1]]),
        {"coal": ["gas"], "gas": ["oil"], "oil": ["coal"]},
        nx.DiGraph(RING[::-1]),
        nx.DiGraph(RING).edges,
        nx.MultiDiGraph([(2, 0), (2, 0), (0, 1), (1, 2)]),
        RING_MATRIX,
        RING_MATRIX.astype(bool).tolist(),
        sparse.csr_array(RING_MATRIX),
        np.where(RING_MATRIX, 2.5, np.nan),
        nx.to_pandas_edgelist(nx.DiGraph(np.roll(np.eye(3), 1, axis=1))),
        nx.to_pandas_adjacency(nx.DiGraph(RING), ["oil", "gas", "coal"]),
        pd.DataFrame(RING, columns=["from", "to"]),
    ],
)
def test_every_form_of_a_graph_gives_its_links(plants, graph):
    assert links_of(qdpj.solve(qdpj.Problem(plants, equals=110, graph=graph), on="sim")) == {*RING}


def test_an_undirected_graph_has_links_both_ways(dispatch):
    both_ways = {("coal", "gas"), ("gas", "coal"), ("gas", "oil"), ("oil", "gas")}
    assert links_of(qdpj.solve(dispatch, graph=nx.path_graph(3), on="sim")) == both_ways
    assert links_of(qdpj.solve(dispatch, graph=RING[:2], undirected=True, on="sim")) == both_ways
    assert links_of(qdpj.solve(dispatch, graph=[(0, 1), (1, 2)], undirected=True)) == both_ways
    file = dispatch.save("problem.toml")
    assert links_of(qdpj.solve(file, graph=nx.Graph(RING[:2]), on="sim")) == both_ways


def test_a_matrix_goes_by_places_even_if_the_names_are_numbers():
    nodes = [qdpj.Node(name, quadratic=1) for name in "210"]
    result = qdpj.solve(qdpj.Problem(nodes, equals=1, graph=RING_MATRIX), on="sim")
    assert links_of(result) == {("2", "1"), ("1", "0"), ("0", "2")}


def test_names_stay_text():
    names = ['=cmd|"x"', "<script>alert(1)</script>", "a,b\\n", "'Zürich' 🔌", "--on"]
    result = qdpj.solve(qdpj.Problem([qdpj.Node(n, quadratic=1) for n in names], equals=5))
    assert list(result.x) == names
    assert set(result.links["from"]) == set(names)
    page = result._repr_html_()
    assert "converged" in page and page.count("<svg") >= 3 and "<script" not in page


def test_times_and_rates_may_be_numbers(dispatch):
    options = {"latency": timedelta(milliseconds=20), "jitter": 1e-5, "rate": 1e6}
    result = qdpj.solve(dispatch, on="sim", max_iterations=1e3, **options)
    assert [result.setup[key] for key in options] == [0.02, 1e-5, 1e6]


def test_a_saved_problem_runs_from_the_command_line_and_loads_again(dispatch):
    dispatch.nodes[0].constraints = {"matrix": np.ones((40, 1)), "upper": np.arange(30, 70)}
    dispatch.solver = {"method": "newton"}
    dispatch.link = [{"from": "coal", "to": "gas", "latency": "1ms"}]
    dispatch.save("first/plants.toml")
    Path("first").rename("moved")
    program = qdpj._program.find()
    subprocess.run([program, "run", "moved/plants.toml", "--out", "run"], check=True)
    loaded, solved = qdpj.load("run"), qdpj.solve(dispatch)
    assert loaded.x["coal"] == approx(30) and loaded.setup["method"] == "newton"
    assert (loaded.objective, len(loaded.trace)) == (solved.objective, solved.iterations)


def test_saving_replaces_only_what_it_wrote(dispatch):
    file = dispatch.save("problem.toml")
    dispatch.equals = [90]
    assert tomllib.loads(dispatch.save(file).read_text())["coupling"]["equals"] == [90]
    edited = file.read_text() + "# mine\n"
    file.write_text(edited)
    with pytest.raises(FileExistsError, match="has been edited"):
        dispatch.save(file)
    assert file.read_text() == edited


def test_a_result_outlives_its_folder(dispatch):
    first = qdpj.solve(dispatch, on="sim", out="run", iterations=3)
    with pytest.raises(qdpj.InputError, match="`overwrite`"):
        qdpj.solve(dispatch, on="sim", out="run")
    qdpj.solve(dispatch, on="sim", out="run", overwrite=True)
    assert len(first.trace) == 3


def test_a_stored_run_of_the_first_format_loads(root):
    result = qdpj.load(root / "launcher/tests/stored/run-1")
    assert (result.status, result.agreements) == ("interrupted", None)
    assert list(result.x) == ["coal", "gas", "hydro"] and len(result.trace) > 0


def test_an_infeasible_problem_is_a_status(plants):
    result = qdpj.solve(qdpj.Problem(plants, equals=[400], names=["noon"]))
    assert (result.status, result.is_solved) == ("infeasible", False)
    assert "noon" in result.message and "objective" not in repr(result)
