"""CVXPY models from power, networking and scheduling. Each gives its problem and its coupling."""

import cvxpy as cp
import numpy as np


def day(periods, low, high):
    return low + (high - low) * np.sin(np.linspace(0, np.pi, periods)) ** 2


def dispatch_with_reserve(rng):
    """Ramps, a battery, and reserve that competes with output."""
    periods, cost, local, supply, held = 24, 0, [], 0, 0
    for name in ("coal", "gas", "peaker"):
        output = cp.Variable(periods, name=name, nonneg=True)
        reserve = cp.Variable(periods, name=f"{name}_reserve", nonneg=True)
        cost += rng.uniform(0.02, 0.1) * cp.sum_squares(output) + rng.uniform(15, 40) * cp.sum(
            output
        )
        cost += rng.uniform(0.1, 0.3) * cp.sum_squares(reserve)
        local += [output + reserve <= rng.uniform(130, 160), cp.abs(cp.diff(output)) <= 30]
        supply, held = supply + output, held + reserve
    battery = cp.Variable(periods, name="battery", bounds=[-20, 20])
    stored = 40 - cp.cumsum(battery)
    cost += 0.01 * cp.sum_squares(battery)
    local += [stored >= 0, stored <= 80, stored[-1] == 40]
    coupling = [supply + battery == day(periods, 150, 330), held >= 40]
    return cp.Problem(cp.Minimize(cost), local + coupling), coupling


def inverters(rng):
    """Limits on apparent power, under shared limits on the voltages of a feeder."""
    count, periods = 6, 8
    real = [cp.Variable(periods, name=f"p{i}") for i in range(count)]
    reactive = [cp.Variable(periods, name=f"q{i}") for i in range(count)]
    cost, local = 0, []
    for p, q in zip(real, reactive, strict=True):
        sun = day(periods, 1, rng.uniform(8, 11))
        cost += cp.sum_squares(sun - p) + 0.05 * cp.sum_squares(q)
        local += [cp.norm(cp.vstack([p, q]), axis=0) <= 9, p >= 0, p <= sun]
    distance = np.minimum.outer(np.arange(1, count + 1), np.arange(1, count + 1))
    rise = 5e-4 * distance @ cp.vstack(real) + 3e-4 * distance @ cp.vstack(reactive)
    coupling = [rise <= 0.05]
    return cp.Problem(cp.Minimize(cost), local + coupling), coupling


def fleet(rng):
    """One matrix of cars by hours, a parameter, and a feeder."""
    cars, periods = 10, 12
    power = cp.Variable((cars, periods), name="power", nonneg=True)
    tariff = cp.Parameter(periods, value=day(periods, 0.1, 0.4))
    cost = cp.sum(power @ tariff) + 0.01 * cp.sum_squares(power)
    local = [power <= 7, cp.sum(power, axis=1) == rng.uniform(10, 30, cars)]
    coupling = [cp.sum(power, axis=0) <= 22]
    return cp.Problem(cp.Minimize(cost), local + coupling), coupling


def emissions(rng):
    """Cubic fuel costs, exponential emissions, and a cap on their sum."""
    cost, local, outputs, emitted = 0, [], [], []
    for i in range(5):
        output, tons = cp.Variable(name=f"plant{i}"), cp.Variable(name=f"tons{i}")
        cost += (20 + 4 * i) * output + 100 * cp.power(output / 100, 3)
        local += [
            output >= 10,
            output <= 200,
            (10 - i) * cp.exp(output / rng.uniform(70, 90)) <= tons,
        ]
        outputs.append(output)
        emitted.append(tons)
    coupling = [sum(outputs) == 500, sum(emitted) <= 150]
    return cp.Problem(cp.Minimize(cost), local + coupling), coupling


def routes(rng, links, flows):
    matrix = (rng.random((links, flows)) < 0.35).astype(float)
    matrix[rng.integers(links, size=flows), np.arange(flows)] = 1
    return matrix


def fair_rates(rng):
    """Proportional fairness, with all flows in one vector."""
    rates = cp.Variable(20, name="rate")
    coupling = [routes(rng, 8, 20) @ rates <= rng.uniform(50, 1000, 8)]
    return cp.Problem(cp.Maximize(rng.uniform(1, 3, 20) @ cp.log(rates)), coupling), coupling


def alpha_fair_rates(rng):
    """Power cones, stated as such."""
    rates = [cp.Variable(name=f"flow{i}") for i in range(10)]
    utilities = [cp.Variable(name=f"utility{i}") for i in range(10)]
    local = [
        cp.PowCone3D(rate, 1, utility, rng.uniform(0.2, 0.8))
        for rate, utility in zip(rates, utilities, strict=True)
    ]
    coupling = [routes(rng, 4, 10) @ cp.hstack(rates) <= rng.uniform(5, 50, 4)]
    return cp.Problem(cp.Maximize(sum(utilities)), local + coupling), coupling


def radio(rng):
    """Shannon's capacity in bandwidth and power. Weak users get nothing, at a cone's apex."""
    band = [cp.Variable(name=f"band{i}", nonneg=True) for i in range(8)]
    power = [cp.Variable(name=f"power{i}", nonneg=True) for i in range(8)]
    capacity = sum(
        -cp.rel_entr(b, b + rng.uniform(1, 20) * p) - 0.05 * cp.square(b) - 0.2 * cp.square(p)
        for b, p in zip(band, power, strict=True)
    )
    coupling = [sum(band) <= 10, sum(power) <= 4]
    return cp.Problem(cp.Maximize(capacity), coupling), coupling


def queues(rng):
    """Load is spread over servers, whose delay has a pole at their capacity."""
    loads = [cp.Variable(3, name=f"server{i}", nonneg=True) for i in range(6)]
    delay = 0
    for load in loads:
        capacity = rng.uniform(80, 150)
        delay += capacity * cp.inv_pos(capacity - cp.sum(load)) + 1e-4 * cp.sum_squares(load)
        delay += rng.uniform(0, 0.05, 3) @ load
    coupling = [sum(loads) == np.array([150, 100, 120])]
    return cp.Problem(cp.Minimize(delay), coupling), coupling


def buildings(rng):
    """Heat pumps with a state, a Huber discomfort and a peak charge, behind one transformer."""
    periods, cost, local, total = 24, 0, [], 0
    for i in range(5):
        heat = cp.Variable(periods, name=f"heat{i}", nonneg=True)
        inside = cp.Variable(periods + 1, name=f"inside{i}")
        loss = rng.uniform(0.03, 0.08) * (inside[:-1] - day(periods, -5, 5))
        local += [inside[0] == 19, inside[1:] == inside[:-1] - loss + 0.4 * heat, heat <= 6]
        cost += (
            cp.sum(cp.huber(inside - 21, 1.5)) + 0.5 * cp.max(heat) + 0.05 * cp.sum_squares(heat)
        )
        total += heat
    coupling = [total <= 15]
    return cp.Problem(cp.Minimize(cost), local + coupling), coupling


def clusters(rng):
    """Jobs, each with a matrix of shares and a geometric mean of throughputs."""
    shares = [cp.Variable((3, 2), name=f"job{i}", nonneg=True) for i in range(5)]
    welfare = 0
    for share in shares:
        speeds = cp.sum(cp.multiply(rng.uniform(0.5, 3, (3, 2)), share), axis=1)
        welfare += cp.geo_mean(speeds) - 0.1 * cp.norm(share, "fro") - 0.02 * cp.sum_squares(share)
    coupling = [sum(shares) <= rng.uniform(2, 6, (3, 2))]
    return cp.Problem(cp.Maximize(welfare), coupling), coupling


def portfolios(rng):
    """Traders with a dense covariance and a limit on their risk clear one market."""
    positions = [cp.Variable(6, name=f"trader{i}") for i in range(4)]
    profit, local = 0, []
    for position in positions:
        root = rng.normal(size=(6, 6))
        profit += rng.normal(size=6) @ position - 0.05 * cp.quad_form(position, root @ root.T)
        profit -= 0.1 * cp.norm1(position)
        local.append(cp.norm(root.T @ position) <= 4)
    coupling = [sum(positions) == 0]
    return cp.Problem(cp.Maximize(profit), local + coupling), coupling


MODELS = [
    dispatch_with_reserve,
    inverters,
    fleet,
    emissions,
    fair_rates,
    alpha_fair_rates,
    radio,
    queues,
    buildings,
    clusters,
    portfolios,
]
