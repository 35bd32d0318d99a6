"""Networks that stay up."""

import csv
import multiprocessing
import os
import runpy
import signal
import time
from datetime import datetime
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import qdpj
import scipy.sparse as sparse


def price(result):
    assert result.status == "converged", result
    return pytest.approx(-result.multipliers[0], rel=1e-5)


def test_every_kind_of_change_gives_its_price(dispatch):
    with qdpj.live(dispatch, consensus="tree") as network:
        assert price(network.result) == 47.5
        assert price(network.solve(equals=[130.0])) == 52.5
        assert price(network.solve(set={"gas": {"upper": np.float32(40)}})) == 65
        assert price(network.solve(set={"gas": {"upper": np.inf}}, leave=["oil"])) == 60
        wind = qdpj.Node("wind", lower=0, upper=30)
        result = network.solve(join=[wind], lower=100, upper=None)
        assert price(result) == 40
        assert list(result.x) == ["coal", "gas", "wind"] and result.solve == 5
        assert network.solve(set={"gas": {"upper": 1}}, equals=999).status == "infeasible"
        assert price(network.solve(set={"gas": {"upper": None}}, equals=160)) == 60
    assert "joined: wind" in (network.folder / "report.html").read_text()
    assert qdpj.load(network.folder).solve == 7
    with pytest.raises(RuntimeError, match="has ended"):
        network.solve()

    with qdpj.live(network.folder, on="sim") as again:
        assert again.result.x["gas"] == network.result.x["gas"]
        assert price(again.solve(equals=100)) == 40


def test_a_forked_process_does_not_keep_a_network_from_closing(dispatch):
    with qdpj.live(dispatch, on="sim"):
        worker = multiprocessing.get_context("fork").Process(target=time.sleep, args=[30])
        worker.start()
    assert worker.is_alive()
    worker.kill()


def test_large_and_sparse_arrays_change_and_survive_their_files():
    draw = np.random.default_rng(0)
    demand, weights = draw.uniform(1, 2, (2, 50))
    nodes = [qdpj.Node(name, quadratic=1) for name in "ab"]
    with qdpj.live(qdpj.Problem(nodes, equals=np.ones(50)), on="sim") as network:
        network.solve(set={"a": {"a": sparse.diags_array(weights)}})
        result = network.solve(equals=demand)
    np.testing.assert_allclose(result.x["b"], demand / (1 + weights**2), rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"equals": [1, 2]}, "the coupling: .* length 2"),
        ({"equals": np.nan}, "the coupling: `equals` holds NaN"),
        ({"set": {"cole": {"upper": 1}}}, "did you mean `coal`"),
        ({"set": {"coal": {"linear": [1, 2]}}}, 'node "coal": `linear` has length 2'),
        ({"set": {"coal": 5}}, "node 'coal' is given as a int"),
        ({"leave": "coal"}, "`leave` is of type str"),
        ({"join": [qdpj.Node("gas")]}, "give each its own"),
        ({"join": ["wind"]}, "the newcomer 'wind' is given as a str"),
    ],
)
def test_a_bad_change_raises_and_changes_nothing(dispatch, change, words):
    with qdpj.live(dispatch, on="sim") as network:
        with pytest.raises(qdpj.InputError, match=words):
            network.solve(**change)
        assert price(network.solve()) == 47.5


def test_a_bad_problem_starts_nothing():
    with pytest.raises(qdpj.InputError, match="node 'a': `quadratic`"):
        qdpj.live(qdpj.Problem([qdpj.Node("a", quadratic=-1)], equals=1))
    assert not list(Path("runs").iterdir())


def test_a_newcomer_may_bring_a_function_and_its_links(plants):
    def prox(center, weights):
        x = (weights * center - 40) / (weights + 1)
        return x, x @ x / 2 + 40 * x.sum()

    ring = [("coal", "gas"), ("gas", "oil"), ("oil", "coal")]
    with qdpj.live(qdpj.Problem(plants, equals=110, graph=ring)) as network:
        peaker = qdpj.Node("peaker", prox=prox, out=["coal"])
        with pytest.raises(qdpj.InputError, match='"peaker" would be cut off'):
            network.solve(join=[peaker])
        assert price(network.solve(join=[peaker], set={"peaker": {"in": ["oil"]}})) == 46
        assert price(network.solve(equals=130)) == 50


def test_a_lost_node_is_named(dispatch):
    with qdpj.live(dispatch, on_loss="drop", max_restarts=0) as network:
        log = (network.folder / "logs/oil.log").read_text()
        os.kill(int(log.split(" pid=")[1].split()[0]), signal.SIGKILL)
        with pytest.warns(UserWarning, match='going on without "oil"'):
            result = network.solve(equals=100)
    assert price(result) == 50 and result.lost == ["oil"]


def test_the_charging_site_serves_its_cars_within_its_feeder(root, capsys):
    runpy.run_path(root / "topologies/charging-site.py", run_name="__main__")
    output = capsys.readouterr().out
    assert output.count(" left 0.0 kWh short") == 4
    assert max(float(line.split()[3].strip(",")) for line in output.splitlines()[:12]) == 30


def visits():
    """Yields a day at a busy site: every 16th charge of the record, by its time of day."""
    with open(Path(os.environ["QDPJ_TEST_DATA"], "ev/charging.csv"), encoding="utf-8-sig") as file:
        for row in list(csv.DictReader(file))[::16]:
            arrival = datetime.fromisoformat(row["Arrival"])
            first = (60 * arrival.hour + arrival.minute) // 10 + 1
            last = first + 1 + int(row["Stay (min)"]) // 10
            energy, power = (float(row[key]) / 1000 for key in ("Energy (Wh)", "Pmax (W)"))
            yield {"name": row["Session"], "first": first, "last": last, "kWh": energy, "kW": power}


@pytest.mark.deployed
def test_a_day_of_real_cars_joins_and_leaves_and_each_plan_is_the_central_one():
    """The charges are those of DESL at EPFL, Level-3-EV-charging-dataset."""
    horizon, hours, feeder_kw = 12, 1 / 6, 250
    cars = list(visits())
    worth = 0.5 - 0.01 * np.arange(horizon)

    def keys(car, now):
        return {
            "quadratic": 1e-3,
            "linear": -worth,
            "lower": 0,
            "upper": car["kW"] * (now + np.arange(horizon) < car["last"]),
            "constraints": {"matrix": np.full((1, horizon), hours), "upper": max(car["kWh"], 0)},
        }

    def central(present, now):
        x = cp.Variable((len(present), horizon), nonneg=True)
        limits = [cp.sum(x, axis=0) <= feeder_kw]
        for row, car in zip(x, present, strict=True):
            given = keys(car, now)
            limits += [row <= given["upper"], hours * cp.sum(row) <= given["constraints"]["upper"]]
        cost = 1e-3 / 2 * cp.sum_squares(x) - cp.sum(x @ worth)
        return cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL")

    site = qdpj.Problem([qdpj.Node("site", lower=0, upper=0)], upper=np.full(horizon, feeder_kw))
    congested = 0
    with qdpj.live(site, method="newton", consensus="tree") as network:
        for now in range(1, 1 + max(car["last"] for car in cars)):
            present = [car for car in cars if car["first"] <= now < car["last"]]
            plan = network.solve(
                set={car["name"]: keys(car, now) for car in present if car["first"] < now},
                join=[
                    qdpj.Node(car["name"], **keys(car, now))
                    for car in present
                    if car["first"] == now
                ],
                leave=[car["name"] for car in cars if car["last"] == now],
            )
            assert plan.status == "converged" and len(plan.x) == 1 + len(present)
            expected = central(present, now) if present else 0
            assert plan.objective == pytest.approx(expected, rel=1e-5, abs=1e-6)
            congested += plan.multipliers[0] > 1e-3
            for car in present:
                car["kWh"] -= hours * plan.x[car["name"]][0]
    assert len(cars) > 100 and congested > 10
