"""An exception names the node and the argument, and never a temporary file."""

import dataclasses
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import qdpj
from scipy import sparse


def refusal(problem, **options):
    with pytest.raises(qdpj.InputError) as caught:
        qdpj.solve(problem, **options)
    message = str(caught.value)
    assert tempfile.gettempdir() not in message and ".toml" not in message
    assert not list(Path().glob("runs/*"))
    return message


def with_nan(array):
    array.flat[-1] = np.nan
    return array


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"linear": [1, 2]}, "`linear` has length 2"),
        ({"linear": np.ones(50)}, "`linear` has length 50"),
        ({"linear": float("nan")}, "`linear` holds NaN"),
        ({"linear": [1j]}, "`linear` holds values of type complex"),
        ({"linear": ["1"]}, "`linear` holds values of type"),
        ({"linear": [None]}, "`linear` holds NaN or a gap at [0]"),
        ({"linear": np.ma.masked_all(1)}, "`linear` has masked"),
        ({"linear": "costs.csv"}, "`linear` names the file 'costs.csv'"),
        ({"linear": []}, "`linear` is empty"),
        ({"linear": object()}, "`linear` is no array"),
        ({"a": [[1], [1, 2]]}, "`a` is no array"),
        ({"a": np.ones((2, 2, 2))}, "`a` has 3 dimensions"),
        ({"a": np.ones((9, 9))}, "`a` has 9 rows"),
        ({"a": with_nan(np.ones((1, 99)))}, "`a`"),
        ({"a": sparse.csr_array(with_nan(np.ones((1, 99))))}, "`a`"),
        ({"quadratic": -1}, "`quadratic` is -1"),
        ({"lower": 200}, "`lower` is 200"),
        ({"constraints": {"matrix": [[1]], "uper": 1}}, "`constraints`: unknown key"),
        ({"constraints": {"matrix": [[1, 1]], "upper": 1}}, "`constraints`: `matrix` has 2"),
        ({"constraints": ([[1]], 0, 1)}, "`constraints` must be a table"),
        ({"cones": [{"kind": "psd", "matrix": [[1]]}]}, "`cones`: `kind`"),
        ({"out": ["coall"]}, "did you mean `coal`"),
        ({"command": "python3 cost.py"}, "`command` must be a list"),
        ({"prox": 3}, "`prox` is no function"),
    ],
)
def test_of_a_node(dispatch, keys, words):
    dispatch.nodes[1] = dataclasses.replace(dispatch.nodes[1], **keys)
    message = refusal(dispatch)
    assert message.startswith("node 'gas': ") and words in message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"equals": None}, "give `equals`"),
        ({"upper": 5}, "`equals` cannot stand beside"),
        ({"equals": [np.inf]}, "`equals` is inf"),
        ({"names": ["a", "b"]}, "`names` has 2 names"),
        ({"nodes": []}, "`nodes` is empty"),
        ({"nodes": ["coal"]}, "`nodes[0]` is a str"),
        ({"nodes": [qdpj.Node("a"), qdpj.Node("a")]}, "node 'a': `name`"),
        ({"nodes": [qdpj.Node("a\nb")]}, "`name` must be printable"),
        ({"graph": [("coal", "gaz")]}, "`graph` names 'gaz', which is no node; did you mean 'gas'"),
        ({"graph": nx.path_graph(4)}, "`graph` has 4 nodes, but the problem has 3"),
        ({"graph": nx.DiGraph([("coal", "gas"), ("gas", "oil")])}, "reach"),
        ({"graph": sparse.eye_array(2, 3)}, "`graph` is a matrix of shape (2, 3)"),
        ({"graph": [(0, 1), (2,)]}, "holds (2,), which is no pair"),
        ({"names": 3}, "`names` is of type int; give a list"),
        ({"nodes": [qdpj.Node(0)]}, "`nodes[0]` has the `name` 0"),
        ({"graph": 7}, "`graph` is no graph"),
        ({"graph": "star"}, "`graph` is 'star'"),
        ({"solver": {"tolerence": 1}}, "did you mean `tolerance`"),
    ],
)
def test_of_a_problem(dispatch, keys, words):
    assert words in refusal(dataclasses.replace(dispatch, **keys))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"concensus": "tree"}, "did you mean 'consensus'"),
        ({"on": "cloud"}, "'cloud' for `on`"),
        ({"max_iterations": 0}, "`max_iterations` must be"),
        ({"verify": "no"}, "`verify` is 'no'"),
        ({"latency": "soon"}, "`latency`"),
        ({"on": "ssh"}, "`hosts`"),
    ],
)
def test_of_an_option(dispatch, options, words):
    assert words in refusal(dispatch, **options)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "does not exist"),
        ("", "is not as qdpj wrote it"),
        ("[]", "is not as qdpj wrote it"),
        ('{"format": 2}', "upgrade qdpj"),
    ],
)
def test_of_a_run_folder(content, words):
    if content is not None:
        Path("result.json").write_text(content)
    with pytest.raises(qdpj.InputError, match=words):
        qdpj.load(".")
