"""The ways in which CVXPY models and their couplings are written, against closed forms."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import qdpj
from pytest import approx

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*sparse")


def solve(objective, local, coupling, **options):
    """Solves the model, and returns its value and the names of its nodes."""
    problem = cp.Problem(objective, [*local, *coupling])
    result = qdpj.solve_cvxpy(problem, coupling, on="sim", **options)
    return approx(problem.value, rel=1e-5, abs=1e-6), list(result.x)


def halves():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    balance = x + y == 6
    return cp.Problem(cp.Minimize(x**2 + y**2), [balance]), balance


@pytest.mark.parametrize(
    "options",
    [
        dict.fromkeys(
            ["gp", "qcp", "requires_grad", "enforce_dpp", "ignore_dpp", "verbose"], False
        ),
        {"solver": None, "canon_backend": None, "bibtex": False, "nlp": False},
        {"qcp": True, "enforce_dpp": True, "warm_start": True, "canon_backend": "SCIPY"},
        {"ignore_dpp": True, "verbose": True, "solver_verbose": False, "use_quad_obj": True},
    ],
)
def test_cvxpys_own_options_are_taken(options):
    problem, balance = halves()
    assert problem.solve(method="qdpj", coupling=balance, on="sim", **options) == approx(18)
    assert qdpj.solve_cvxpy(problem, balance, on="sim", **options).objective == approx(18)


@pytest.mark.parametrize("options", [{"gp": True}, {"requires_grad": True}, {"solver": "SCS"}])
def test_an_option_that_cannot_be_kept_is_refused(options):
    problem, balance = halves()
    with pytest.raises(qdpj.InputError, match=f"`{next(iter(options))}` is .*, but qdpj"):
        problem.solve(method="qdpj", coupling=balance, **options)


def test_dpp_is_enforced_on_request():
    x, y, price = cp.Variable(), cp.Variable(), cp.Parameter(value=2)
    balance = x + y == 1
    problem = cp.Problem(cp.Minimize(price * price * x + y**2), [balance])
    with pytest.raises(cp.error.DPPError):
        problem.solve(method="qdpj", coupling=balance, enforce_dpp=True)


def test_perspectives_share_a_budget():
    """Σ x_i²/s_i under Σ s_i ≤ 2 is (Σ x_i)²/2."""
    loads, times = [cp.Variable() for _ in "ab"], [cp.Variable(nonneg=True) for _ in "ab"]
    cost = sum(cp.perspective(cp.square(x), s) for x, s in zip(loads, times, strict=True))
    value, nodes = solve(cp.Minimize(cost), [loads[0] >= 1, loads[1] >= 3], [sum(times) <= 2])
    assert (value, len(nodes), times[1].value) == (8, 2, approx(1.5, rel=1e-4))


@pytest.mark.parametrize("axis", [None, 0])
def test_a_sparse_variable_is_split_along_its_rows(axis):
    """Each column's demand is halved between the two rows that have an entry in it."""
    pattern = np.array([[1, 1, 0], [0, 0, 0], [0, 1, 1], [1, 0, 1]])
    x = cp.Variable(pattern.shape, sparsity=np.nonzero(pattern), name="x")
    demand = np.array([2.0, 4.0, 6.0])
    local, coupling = [cp.sum(x, axis=1) <= 9], [cp.sum(x, axis=0) == demand]
    found = solve(cp.Minimize(cp.sum_squares(x)), local, coupling, axis=axis)
    assert found == (28, ["x[0]", "x[2]", "x[3]"])
    value = x.value.toarray() if hasattr(x.value, "toarray") else x.value
    assert value == approx(pattern * demand / 2, abs=1e-4)


def test_a_hermitian_variable_stays_whole():
    """The trace is shared equally by the three entries that add up to it."""
    h, y = cp.Variable((2, 2), hermitian=True, name="h"), cp.Variable(name="y")
    target = np.array([[0, 1 + 2j], [1 - 2j, 0]])
    cost = cp.Minimize(cp.sum_squares(h - target) + y**2)
    assert solve(cost, [], [cp.real(cp.trace(h)) + y == 3]) == (3, ["h", "y"])
    assert h.value == approx(target + np.eye(2), abs=1e-4)


def links():
    """The middle flow crosses both links. Each price is 1/4, and the value is log 32."""
    flows = [cp.Variable(name=f"flow{i}") for i in range(3)]
    welfare = cp.Maximize(sum(map(cp.log, flows)))
    return welfare, flows[0] + flows[1] <= 6, flows[1] + flows[2] <= 6


def test_a_constraint_that_is_listed_twice_counts_once():
    welfare, west, east = links()
    assert solve(welfare, [west], [west, east, east]) == (np.log(32), ["flow0", "flow1", "flow2"])
    assert [west.dual_value, east.dual_value] == approx([0.25, 0.25], rel=1e-4)


@pytest.mark.parametrize(
    ("keep", "names"),
    [
        (lambda west, east: {"west": west, "east": east, "idle": True}, ["west", "east"]),
        (lambda west, east: {"link": [west, east]}, ["link[0]", "link[1]"]),
        (lambda west, east: {"a": west, "b": east}.values(), ["coupling[0]", "coupling[1]"]),
        (lambda west, east: pd.Series({"west": west, "east": east}), ["west", "east"]),
        (lambda west, east: iter([True, west, east]), ["coupling[1]", "coupling[2]"]),
    ],
)
def test_the_coupling_is_taken_as_it_was_kept(keep, names):
    welfare, west, east = links()
    problem = cp.Problem(welfare, [west, sum([]) <= 6, east])
    result = qdpj.solve_cvxpy(problem, keep(west, east), on="sim")
    assert (problem.value, result.row_names) == (approx(np.log(32)), names)


@pytest.mark.parametrize("method", ["qdpj", "newton"])
def test_a_sum_over_nobody_holds_or_fails(method):
    x, y, spare = cp.Variable(), cp.Variable(), cp.Parameter(value=0.3 - 0.1 - 0.2)
    cost = cp.Minimize((x - 1) ** 2 + (y - 2) ** 2 + 5)
    assert solve(cost, [], [sum([]) <= 1], method=method)[0] == 5
    assert solve(cost, [spare >= 0], [sum([]) <= spare, x + y <= 1], method=method)[0] == 7
    assert solve(cost, [], [sum([]) >= 1, x + y <= 1], method=method)[0] == np.inf
    with pytest.raises(qdpj.InputError, match=r"`coupling\['idle'\]`, `False`, is not among"):
        qdpj.solve_cvxpy(cp.Problem(cost), {"idle": False})


@pytest.mark.parametrize(
    ("shape", "total", "axis"),
    [
        ((1, 3), lambda x: cp.sum(x, axis=0), None),
        ((1, 3), lambda x: cp.sum(x, axis=0), 0),
        ((3, 1), lambda x: cp.sum(x, axis=1), None),
        ((3,), lambda x: sum([x]), None),
    ],
)
def test_a_fleet_of_one_is_one_node(shape, total, axis):
    """The one vehicle charges 2, 2 and 1 at the prices 1, 2 and 4."""
    rate = cp.Variable(shape, nonneg=True)
    cost = cp.Minimize(np.array([1, 2, 4]) @ total(rate))
    feeder = total(rate) <= 2
    value, nodes = solve(cost, [cp.sum(rate) == 5], [feeder], axis=axis)
    assert (value, len(nodes), feeder.dual_value) == (10, 1, approx([3, 2, 0], abs=1e-4))


def store(stored, unit, draw_down):
    """The grid serves whatever the store cannot. The store is empty, apart from round-off."""
    out, grid = cp.Variable(2, nonneg=True), cp.Variable(2)
    local = draw_down(out, cp.Parameter(value=stored * unit), 10 * unit)
    cost = cp.Minimize(cp.sum_squares(grid / unit))
    return solve(cost, local, [grid + out == unit * np.array([3, 4])])[0]


def by_levels(out, stored, room):
    level = cp.Variable(3)
    return [level[0] == stored, level[1:] == level[:-1] - out, level >= 0, level <= room]


def by_limits(out, stored, room):
    return [out <= stored, stored >= 0, stored <= room]


def by_sums(out, stored, room):
    return [stored - cp.cumsum(out) >= 0, cp.sum(out) <= room]


def by_a_cone(out, stored, room):
    return [cp.norm(out) <= stored]


@pytest.mark.parametrize("draw_down", [by_levels, by_limits, by_sums, by_a_cone])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_round_off_past_a_bound_is_no_conflict_but_a_true_miss_is(draw_down, unit):
    assert store(-3e-17, unit, draw_down) == 25
    assert store(-1e-4, unit, draw_down) == np.inf


def test_a_store_that_is_full_within_the_tolerance_is_full():
    assert store(10 + 1e-6, 1, by_levels) == 0
    assert store(10 + 1e-3, 1, by_levels) == np.inf


def refusal(objective, local, coupling):
    with pytest.raises(qdpj.InputError) as caught:
        solve(objective, local, coupling)
    return str(caught.value)


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        (lambda x, y: cp.abs(x - y) <= 1, "as `e <= b` and `-e <= b`"),
        (lambda x, y: cp.max(x + y) <= 1, "`max(e) <= b` as `e <= b`"),
        (lambda x, y: cp.sum(cp.abs(x - y)) <= 1, "If it spans several parties, give the sum"),
        (lambda x, y: cp.SOC(cp.Constant(1), x + y), "but a cone"),
        (lambda x, y: x + 1j * y == 1, "share its `real` and its `imag` part"),
        (lambda x, y: cp.square(x + y) >= 1, "not convex"),
    ],
)
def test_a_shared_limit_that_is_not_affine_gets_the_remedy_for_its_kind(limit, words):
    x, y = cp.Variable(2), cp.Variable(2)
    assert words in refusal(cp.Minimize(cp.sum(x + y)), [], [limit(x, y)])


def test_a_refusal_blames_what_ties_the_parties_and_nothing_else():
    p = cp.Variable((3, 2), name="p")
    cost, balance = cp.Minimize(cp.sum_squares(p)), cp.sum(p, axis=0) == 1
    message = refusal(cost, [cp.sum(p) <= 9], [balance])
    assert message.startswith("the constraint `Sum(p") and "the term" not in message
    assert refusal(cost, [p[0] <= p[1], p[1:, 0] <= p[:2, 1]], [balance]).startswith("the constr")
    x, share = cp.Variable(2), cp.Variable(nonneg=True)
    cost = cp.Minimize(cp.perspective(cp.lambda_max(cp.diag(x)), share) + cp.sum_squares(p))
    assert refusal(cost, [], [balance]).startswith("`lambda_max(")
