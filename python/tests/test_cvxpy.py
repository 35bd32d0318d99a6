"""CVXPY problems, against Clarabel through CVXPY."""

import socket
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import qdpj
from models import MODELS
from pytest import approx

pytestmark = pytest.mark.filterwarnings(
    "ignore:Solution may be inaccurate", "ignore::FutureWarning"
)

# On curved cones, Clarabel's point is only as exact as the square root of its gap.
TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}


def assert_as_clarabel(problem, coupling, **options):
    expected = problem.solve(cp.CLARABEL, **TIGHT)
    items = [*problem.variables(), *(constraint.dual_variables[0] for constraint in coupling)]
    wanted = [item.value for item in items]
    groups = [
        slice(-len(coupling)),
        *(slice(k, k + 1) for k in range(len(items))[-len(coupling) :]),
    ]
    for item in items:
        item.value = None

    result = qdpj.solve_cvxpy(problem, coupling, on="sim", consensus="tree", **options)
    assert (problem.status, problem.solver_stats.solver_name) == (cp.OPTIMAL, "QDPJ")
    assert problem.value == approx(expected, rel=1e-5)
    assert [np.shape(item.value) for item in items] == [np.shape(value) for value in wanted]
    for group in groups:
        size = max(abs(value).max() for value in map(dense, wanted[group]))
        for item, value in zip(items[group], wanted[group], strict=True):
            assert dense(item.value) == approx(dense(value), abs=1e-5 * size), item
    return result


def dense(value):
    return value.toarray() if hasattr(value, "toarray") else np.asarray(value)


@pytest.mark.parametrize("method", ["qdpj", "newton"])
@pytest.mark.parametrize("model", MODELS)
def test_a_model_has_clarabels_values_and_prices(model, method):
    result = assert_as_clarabel(*model(np.random.default_rng(0)), method=method, verify=True)
    assert result.verification["gap"] < 1e-5 and result.handed_over_at is None


@pytest.mark.parametrize("method", ["qdpj", "newton"])
@pytest.mark.parametrize("size", [1e-3, 1e6])
@pytest.mark.parametrize(("utility", "exponent"), [(cp.log, 1), (cp.sqrt, 2)])
def test_units_are_free(utility, exponent, size, method):
    """Each share is in proportion to a power of its weight. Clarabel misses the larger ones."""
    weights, shares = np.array([1.0, 2.0, 3.0]), cp.Variable(3)
    budget = cp.sum(shares) == size
    problem = cp.Problem(cp.Maximize(weights @ utility(shares)), [budget])
    result = qdpj.solve_cvxpy(problem, budget, on="sim", method=method)
    assert shares.value == approx(size * weights**exponent / sum(weights**exponent), rel=1e-5)
    assert method == "qdpj" or result.iterations < 30


@pytest.mark.filterwarnings("ignore:.*NonPos")
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize(
    "share",
    [
        lambda total, b: total == b,
        lambda total, b: -total == -b,
        lambda total, b: total >= b,
        lambda total, b: -2 * total <= -2 * b,
        lambda total, b: cp.NonNeg(total - b),
        lambda total, b: cp.Zero(b - total),
        lambda total, b: cp.sum(total, axis=0) >= 9,
        lambda total, b: total[1, 2] == 4,
    ],
)
def test_dual_values_have_cvxpys_signs_and_shapes(sense, share):
    x, y = cp.Variable((2, 3), nonneg=True), cp.Variable((2, 3), bounds=[-1, 2])
    cost = cp.sum_squares(x - 1) + 2 * cp.sum_squares(y) + 7
    shared = share(x + y, np.arange(2.0, 8.0).reshape(2, 3))
    assert_as_clarabel(
        cp.Problem(sense(cost if sense is cp.Minimize else -cost), [shared]), [shared]
    )


@pytest.mark.parametrize("attribute", ["nonpos", "symmetric", "diag", "complex"])
def test_attributes_are_kept(attribute):
    x, y = cp.Variable((2, 2), name="x", **{attribute: True}), cp.Variable((2, 2), name="y")
    target = np.array([[1, -2], [3, 4]]) * (1 + 1j if attribute == "complex" else 1)
    shared = cp.sum(y, axis=0) + cp.sum(cp.real(x) if x.is_complex() else x, axis=1) == 1
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + cp.sum_squares(y)), [shared])
    assert list(assert_as_clarabel(problem, [shared]).x) == ["x", "y"]


def test_the_value_is_finite_at_the_edge_of_a_domain():
    """The shares are the softmax of the gains, most of them far below rounding."""
    gains = np.array([0.0, 1.0, -50.0, -90.0, -200.0])
    x, y = cp.Variable(5), cp.Variable(5)
    shared = cp.sum(x + y) == 2
    welfare = cp.sum(cp.entr(x) + cp.entr(y)) + gains @ (x + y)
    problem = cp.Problem(cp.Maximize(welfare), [shared])
    assert problem.solve(method="qdpj", coupling=shared) == approx(2 * np.log(1 + np.e))


def pair():
    x, y = cp.Variable(2, name="x"), cp.Variable(2, name="y")
    return x, y, cp.sum_squares(x) + cp.sum_squares(y), x + y == 4


def test_a_parameter_may_change_between_solves():
    x, y, cost, _ = pair()
    demand = cp.Parameter(2)
    balance, local = x + y == demand, x <= 1
    problem = cp.Problem(cp.Minimize(cost), [balance, local])
    for value, optimum in [([1, 4], 10.5), ([6, 0], 26)]:
        demand.value = np.array(value)
        problem.solve(cp.CLARABEL)
        found = problem.solve(
            method="qdpj", coupling=[balance], algorithm="newton", warm_start=True
        )
        assert found == approx(optimum) and local.dual_value is None
        assert problem.solver_stats.extra_stats.setup["method"] == "newton"


@pytest.mark.parametrize("imports", ["qdpj, cvxpy", "cvxpy, qdpj"])
def test_the_method_is_known_in_either_order_of_imports(imports):
    code = f"import {imports}; assert 'qdpj' in cvxpy.Problem.REGISTERED_SOLVE_METHODS"
    subprocess.run([sys.executable, "-c", code], check=True)


def names(cost, constraints, shared, **options):
    problem = cp.Problem(cp.Minimize(cost), [*constraints, shared])
    return list(qdpj.solve_cvxpy(problem, [shared], on="sim", **options).x)


def test_nodes_are_named_after_their_variables():
    x, y, cost, shared = pair()
    stock, twin = cp.Variable(2, name="stock"), cp.Variable(2, name="y")
    assert names(cost, [stock == cp.cumsum(x)], shared) == ["x+stock", "y"]
    assert names(cost, [], x + y + twin == 1) == ["x", "y", "y (2)"]
    assert names(cp.sum_squares(x), [], cp.sum(x) == 1) == ["x[0]", "x[1]"]
    assert names(cost, [x <= y], cp.sum(x) == 1, axis=0) == ["x[0]+y[0]", "x[1]+y[1]"]
    hours = cp.Variable((3, 2), name="p")
    assert names(cp.sum_squares(hours), [], cp.sum(hours, axis=1) == 1) == ["p[:, 0]", "p[:, 1]"]
    cost, shared = cp.sum_squares(hours) + cp.sum_squares(x), cp.sum(hours, axis=0) + x == 1
    assert names(cost, [], shared) == ["p", "x"]
    assert names(cost, [], shared, axis=0) == ["p[0]", "p[1]", "p[2]", "x"]
    with pytest.raises(qdpj.InputError, match="`axis` is 2"):
        names(cost, [], shared, axis=2)


@pytest.mark.parametrize(
    ("constraints", "status", "value"),
    [
        (lambda x, y: [x <= 1, y <= 1], cp.INFEASIBLE, np.inf),
        (lambda x, y: [x <= 1, x >= 2], cp.INFEASIBLE, np.inf),
        (lambda x, y: [x <= 1, cp.sum(x) >= 3], cp.INFEASIBLE, np.inf),
        (lambda x, y: [cp.norm(x) <= 1, x >= 1], cp.INFEASIBLE, np.inf),
        (lambda x, y: [cp.norm(x) <= 1, cp.norm(y) <= 1], cp.INFEASIBLE, np.inf),
        (lambda x, y: [0 * x[0] >= 1], cp.INFEASIBLE, np.inf),
        (lambda x, y: [], cp.UNBOUNDED, -np.inf),
        (
            lambda x, y: [cp.abs(x[1]) + cp.norm(cp.hstack([x[1], 1])) <= -x[0]],
            cp.UNBOUNDED,
            -np.inf,
        ),
    ],
)
def test_a_problem_with_no_optimum_has_cvxpys_status(constraints, status, value):
    x, y, _, shared = pair()
    x.value = np.ones(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [shared, *constraints(x, y)])
    assert problem.solve(method="qdpj", coupling=shared, on="sim") == value
    assert (problem.status, x.value) == (status, None)


def test_an_iteration_limit_is_a_status_and_a_failed_run_an_error():
    _, _, cost, shared = pair()
    problem = cp.Problem(cp.Minimize(cost), [shared])
    qdpj.solve_cvxpy(problem, [shared], on="sim", max_iterations=1)
    assert problem.status == cp.USER_LIMIT
    with socket.create_server(("127.0.0.1", 0)) as taken:
        with pytest.raises(cp.SolverError, match="the run failed"):
            qdpj.solve_cvxpy(problem, [shared], metrics_port=taken.getsockname()[1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x, y: (cp.norm(x - y), []), "(x + -y, 2)` ties all variables"),
        (lambda x, y: (3 * cp.square(x[0] + y[1]), []), "x[0] + y[1], 2"),
        (lambda x, y: (0, [x <= 9, x <= y, y >= 0]), "the constraint `x <= y` ties"),
        (lambda x, y: (cp.sum(cp.exp(cp.hstack([x, y]))), [x == y]), "`x == y`"),
        (lambda x, y: (0, [x[0] <= cp.Variable(name="on", boolean=True)]), "`on` is boolean"),
        (lambda x, y: (0, [x == cp.Variable(2, name="n", integer=True)]), "`n` is integer"),
        (lambda x, y: (0, [cp.FiniteSet(x, [1, 2])]), "needs integer variables"),
        (lambda x, y: (cp.trace(cp.Variable((2, 2), name="S", PSD=True)), []), "`S` needs a semi"),
        (lambda x, y: (cp.lambda_max(cp.diag(x)), []), "`lambda_max("),
        (lambda x, y: (0, [cp.diag(x) >> 0]), ">> 0` needs a semidefinite"),
    ],
)
def test_what_cannot_run_on_nodes_is_named(change, words):
    x, y, cost, shared = pair()
    term, constraints = change(x, y)
    problem = cp.Problem(cp.Minimize(cost + term), [shared, *constraints])
    with pytest.raises(qdpj.InputError) as caught:
        qdpj.solve_cvxpy(problem, [shared])
    assert words in str(caught.value)


def test_a_bad_coupling_is_named():
    x, y, cost, shared = pair()
    curved = cp.norm(x) + cp.norm(y) <= 9
    problem = cp.Problem(cp.Minimize(cost), [shared, curved])
    for coupling, words in [
        ([], "`coupling` is empty"),
        ([shared, curved], r"`coupling\[1\]`.* is not a real, affine"),
        ([x + y == 4], "is not among the problem's constraints"),
        ([x + y], "is no constraint"),
    ]:
        with pytest.raises(qdpj.InputError, match=words):
            qdpj.solve_cvxpy(problem, coupling)


def test_values_of_an_earlier_solve_neither_disturb_nor_go_with_a_refusal():
    x, y = cp.Variable(4, name="x"), cp.Variable(4, name="y")
    demand = x + y == np.arange(4.0)
    problem = cp.Problem(cp.Minimize(cp.cvar(x, 0.6) + cp.sum_squares(y)), [demand])
    expected = problem.solve(cp.CLARABEL, **TIGHT)
    qdpj.solve_cvxpy(problem, [demand], on="sim")
    assert problem.value == approx(expected, rel=1e-5)

    found = x.value.copy()
    with pytest.raises(qdpj.InputError):
        qdpj.solve_cvxpy(cp.Problem(cp.Minimize(cp.norm(x - y)), [demand]), [demand])
    assert np.array_equal(x.value, found)
