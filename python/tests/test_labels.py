"""pandas objects, iterators and gaps mean what they say."""

import itertools

import numpy as np
import pandas as pd
import pytest
import qdpj
from pytest import approx
from scipy import sparse

pytestmark = pytest.mark.filterwarnings("error")

ZONES = ["west", "north", "east"]
DEMAND = pd.Series([6.0, 12.0, 24.0], ZONES)
SLOPE = pd.Series([2.0, -4.0, 8.0], ZONES)
# The first node's x, where it has the cost x²/2 + SLOPE·x and the second has x²/2.
SHARE = ((DEMAND - SLOPE) / 2).to_numpy()
IDENTITY = pd.DataFrame(np.eye(3), ZONES, ZONES)


def pair(names=ZONES, equals=DEMAND, **keys):
    nodes = [qdpj.Node("a", **{"quadratic": 1} | keys), qdpj.Node("b", quadratic=1)]
    return qdpj.Problem(nodes, equals=equals, names=names)


def first(problem):
    return approx(qdpj.solve(problem, on="sim").x["a"], rel=1e-4, abs=1e-4)


def shuffled(table):
    """Puts each axis in an order that differs from the names' and from the other axis's."""
    return table.iloc[[2, 0, 1]] if table.ndim == 1 else table.iloc[[2, 0, 1], [1, 0, 2]]


CAP = pd.Series([9.0, 5.0, 1.0], ZONES)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"equals": shuffled(DEMAND), "linear": SLOPE.to_numpy()}, SHARE),
        ({"equals": shuffled(DEMAND).to_frame()}, DEMAND / 2),
        ({"equals": shuffled(DEMAND).to_frame().T}, DEMAND / 2),
        ({"equals": shuffled(DEMAND).rename(str.upper)}, DEMAND / 2),
        ({"linear": shuffled(SLOPE)}, SHARE),
        ({"a": -1, "linear": shuffled(-SLOPE)}, -SHARE),
        ({"upper": shuffled(CAP)}, [3, 5, 1]),
        ({"quadratic": shuffled(CAP)}, DEMAND / (1 + CAP)),
        ({"quadratic": shuffled(IDENTITY * CAP)}, DEMAND / (1 + CAP)),
        ({"a": shuffled(IDENTITY), "linear": SLOPE.sort_index()}, SHARE),
        ({"a": IDENTITY.iloc[::-1], "linear": shuffled(SLOPE), "lower": [0, 0, 0]}, SHARE),
        ({"a": shuffled(CAP).to_frame("size")}, [CAP @ DEMAND / (1 + CAP @ CAP)]),
        ({"a": shuffled(CAP), "linear": [0]}, [CAP @ DEMAND / (1 + CAP @ CAP)]),
        ({"constraints": {"matrix": shuffled(IDENTITY), "upper": CAP.sort_index()}}, [3, 5, 1]),
        ({"constraints": {"matrix": [shuffled(IDENTITY["east"])], "upper": [1]}}, [3, 6, 1]),
        ({"quadratic": None, "least_squares": {"c": shuffled(IDENTITY), "e": -SLOPE}}, SHARE),
    ],
)
def test_labels_that_are_the_rows_names_decide(keys, expected):
    problem = pair(**keys)
    assert first(problem) == np.asarray(expected)
    assert first(problem.save("saved")) == np.asarray(expected)


HOURS = pd.date_range("2031-05-04 23:00", periods=3, freq="h")


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (HOURS, HOURS),
        ([hour.isoformat() for hour in HOURS], HOURS),
        (HOURS.tz_localize("UTC"), HOURS.tz_localize("UTC").tz_convert("+02:00")),
        (["14", "7", "30"], [14.0, 7.0, 30.0]),
        ([2, 0, 1], [2, 0, 1]),
        (["a", "A", "b"], ["a", "A", "b"]),
        ([("x", 1), ("y", 1), ("x", 2)], pd.MultiIndex.from_tuples([("x", 1), ("y", 1), ("x", 2)])),
    ],
)
def test_a_label_may_be_a_time_or_a_number(names, labels):
    assert first(pair(names, shuffled(DEMAND.set_axis(labels)))) == DEMAND.to_numpy() / 2


PARTS = pd.DataFrame(np.eye(3), ZONES, ["p", "q", "r"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"names": None, "linear": shuffled(SLOPE)}, "'east' where `equals` of the problem has"),
        ({"a": np.eye(3), "linear": shuffled(SLOPE)}, "node 'a': `linear` has the label 'east'"),
        ({"a": PARTS, "linear": shuffled(SLOPE).set_axis(["r", "p", "q"])}, "`a` of node 'a'"),
        ({"a": IDENTITY.iloc[:, ::-1], "lower": [-99, -99, -99]}, "`a` has the label 'east'"),
        ({"linear": shuffled(SLOPE).rename({"north": "nord"})}, "'east' where `names` has 'west'"),
        ({"names": [2, 0, 1], "equals": pd.Series([6, 12, 24])}, "'0' where `names` has '2'"),
        ({"constraints": {"matrix": np.eye(3), "upper": shuffled(CAP)}}, "`constraints`: `upper`"),
        ({"a": PARTS.T}, "transpose it"),
    ],
)
def test_other_labels_count_by_position_with_a_warning_if_they_disagree(keys, words):
    def bare(value):
        if isinstance(value, dict):
            return {key: bare(item) for key, item in value.items()}
        return value.to_numpy() if hasattr(value, "iloc") else value

    with pytest.warns(UserWarning, match=words) as caught:
        result = qdpj.solve(pair(**keys), on="sim")
    assert [(str(one.message), one.filename) for one in caught] == [(*result.warnings, __file__)]
    assert first(pair(**bare({"equals": DEMAND} | keys))) == result.x["a"]
    with pytest.warns(UserWarning, match=words):
        pair(**keys).save("saved")


def test_labels_that_agree_or_say_nothing_get_no_warning():
    assert first(pair(None, linear=SLOPE)) == SHARE
    assert first(pair([1, 2, 3], DEMAND.reset_index(drop=True), linear=SLOPE)) == SHARE
    assert first(pair(a=PARTS, linear=SLOPE.set_axis(PARTS.columns))) == SHARE


def test_a_live_network_aligns_its_changes():
    def found(**change):
        return approx(network.solve(**change).x["a"], rel=1e-4, abs=1e-4)

    with qdpj.live(pair(equals=[0, 0, 0]), on="sim") as network:
        assert found(equals=shuffled(DEMAND), set={"a": {"linear": shuffled(SLOPE)}}) == SHARE
        with pytest.raises(qdpj.InputError, match="no node"):
            network.solve(names=ZONES[::-1], leave=["nobody"])
        fixed = qdpj.Node("c", lower=shuffled(CAP), upper=CAP)
        assert found(join=[fixed]) == SHARE - CAP.to_numpy() / 2
        table = pd.DataFrame({"lower": [0], "upper": [0]}, ["c"])
        assert found(set=table) == SHARE
        network.solve(set={"a": {"a": np.eye(3)}})
        with pytest.warns(UserWarning, match="node 'a': `upper` has the label 'east'"):
            assert found(set={"a": {"upper": shuffled(CAP)}}) == [1, 8, 5]
        later = ["north", "east", "south"]
        change = {"a": {"a": None, "upper": None, "linear": 0}}
        demand = shuffled(DEMAND.set_axis(later))
        assert found(equals=demand, names=later, set=change) == [3, 6, 12]
    with qdpj.live(network.folder) as network:
        assert found(equals=2 * demand, set={"a": {"upper": demand / 2 + 3}}) == [6, 9, 15]


def test_a_change_in_another_order_than_the_last_is_warned_of():
    with qdpj.live(pair(None), on="sim") as network:
        network.solve(equals=DEMAND.set_axis(["north", "east", "south"]))
        with pytest.warns(UserWarning, match="the coupling: `equals` has the label 'east'"):
            result = network.solve(equals=shuffled(DEMAND))
    assert result.x["a"] == approx([12, 3, 6], rel=1e-4) and len(result.warnings) == 1


def test_iterators_serve_any_number_of_solves():
    """|x₀| ≤ 1 and x₁ ≤ 2 hold at both nodes that share the tables."""
    cone = {"kind": "second_order", "matrix": iter([[0, 0, 0], [1, 0, 0]]), "offset": [1, 0]}
    rows = {"matrix": [iter([0, 1, 0])], "upper": map(float, "2")}
    nodes = [qdpj.Node(name, quadratic=1, cones=iter([cone]), constraints=rows) for name in "ab"]
    nodes.append(qdpj.Node("c", quadratic=DEMAND.to_dict().values()))
    nodes[2].quadratic = itertools.repeat(1, 3)
    problem = qdpj.Problem(
        iter(nodes),
        equals=DEMAND.to_dict().values(),
        names=iter(ZONES),
        graph={source: iter(target) for source, target in zip("abc", "bca", strict=True)},
        link=iter([{"from": "a", "to": "b", "latency": "1ms"}]),
    )
    saved = problem.save("first").read_text()
    assert "latency" in saved and problem.save("second").read_text() == saved
    result = qdpj.solve(problem, on="sim")
    assert result.x["b"] == approx([1, 2, 8], rel=1e-4) and result.row_names == ZONES


def test_an_option_may_be_any_collection():
    hosts = {"hosts": iter(["lab1", "lab2"]), "ssh_args": pd.Series(["-F", "my config"])}
    assert qdpj._options.to_arguments(hosts) == ["--hosts=lab1,lab2", "--ssh-args=-F 'my config'"]


def test_a_spent_or_endless_iterator_is_named():
    bounds = (bound for bound in CAP)
    qdpj.Node("a", upper=bounds)
    with pytest.warns(UserWarning, match="`upper` is a generator that has been used up"):
        qdpj.Node("b", upper=bounds)
    with pytest.raises(qdpj.InputError, match="`upper` is an iterator that does not end"):
        qdpj.Node("a", upper=itertools.repeat(5))


@pytest.mark.parametrize("repeats", [1, 20])
def test_none_among_bounds_is_no_bound(repeats):
    def many(*entries):
        return list(entries) * repeats

    rows = {"matrix": np.eye(3 * repeats), "lower": many(4, None, None)}
    problem = pair(None, many(*DEMAND), upper=many(None, 5, None), constraints=rows)
    assert first(problem) == many(4, 5, 12)
    problem.equals, problem.lower = None, pd.Series(many(None, 12, 24), dtype=object)
    with qdpj.live(problem, on="sim") as network:
        assert network.result.x["b"] == approx(many(0, 7, 12), abs=1e-3)
        result = network.solve(lower=many(6, 12, None), set={"a": {"upper": many(None, None, -1)}})
    assert result.x["a"] == approx(many(4, 6, -1), abs=1e-3)


def with_gap(array, place):
    array[place] = np.nan
    return array


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"linear": [1, None, 3]}, "`linear` holds NaN or a gap at [1]; give a number"),
        ({"linear": with_gap(np.ones(99), 70)}, "at [70]"),
        ({"upper": [1, 2, np.nan]}, "at [2]; give a number, or inf for no bound"),
        ({"linear": with_gap(shuffled(SLOPE).copy(), "east")}, "at [0], which is labelled 'east'"),
        ({"lower": pd.Series([1, pd.NA, 3], dtype="Int64")}, "`lower` holds NaN or a gap at [1];"),
        ({"a": PARTS.mask(np.eye(3, k=1) > 0)}, "[0, 1], which is labelled 'west' and 'q'"),
        ({"a": sparse.csr_array(with_gap(np.ones((3, 40)), (2, 30)))}, "at [2, 30]"),
        ({"constraints": {"matrix": np.eye(3), "equals": [1, 2, None]}}, "`equals` holds NaN"),
    ],
)
def test_a_gap_is_named_by_its_place(keys, words):
    with pytest.raises(qdpj.InputError) as caught:
        qdpj.solve(pair(**keys))
    assert str(caught.value).startswith("node 'a': ") and words in str(caught.value)
