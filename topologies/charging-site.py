"""A morning at a charging site, on a live network of processes.

Each car is a node that joins when it plugs in, and leaves when it drives off. Every half hour the
site plans the next four hours, and acts on the first half hour of that plan. The cars are made up.
"""

from dataclasses import dataclass

import numpy as np
import qdpj

STEP_HOURS = 0.5
HORIZON = 8
FEEDER_KW = 30.0
# In $/kWh, for each half hour from 7:00.
TARIFF = np.repeat([0.30, 0.28, 0.22, 0.15, 0.12, 0.12, 0.16, 0.20, 0.26, 0.30], 2)
# What a driver would pay for a kWh that is missing, so that no plan is infeasible.
SHORTFALL_PRICE = 1.0
# Charging gently is worth a little.
WEAR = 1e-3


@dataclass
class Car:
    name: str
    arrival: int
    departure: int
    missing_kwh: float
    charger_kw: float

    def keys(self, now: int) -> dict:
        """Its variables are the kW of each step ahead. It may draw what it misses, and no more."""
        is_here = now + np.arange(HORIZON) < self.departure
        return {
            "quadratic": WEAR,
            "linear": -SHORTFALL_PRICE * STEP_HOURS,
            "lower": 0,
            "upper": self.charger_kw * is_here,
            "constraints": {
                "matrix": np.full((1, HORIZON), STEP_HOURS),
                "upper": max(self.missing_kwh, 0),
            },
        }


def supply(now: int) -> dict:
    """The feeder, which delivers what the cars draw."""
    return {"linear": STEP_HOURS * TARIFF[now : now + HORIZON]}


def main() -> None:
    cars = [
        Car("van", arrival=1, departure=7, missing_kwh=40, charger_kw=22),
        Car("taxi", arrival=2, departure=4, missing_kwh=18, charger_kw=22),
        Car("commuter", arrival=2, departure=12, missing_kwh=25, charger_kw=11),
        Car("visitor", arrival=5, departure=10, missing_kwh=20, charger_kw=11),
    ]
    feeder = qdpj.Node("feeder", lower=0, upper=FEEDER_KW, **supply(0))
    problem = qdpj.Problem([feeder], equals=np.zeros(HORIZON))

    with qdpj.live(problem, method="newton", consensus="tree") as network:
        for now in range(1, 1 + max(car.departure for car in cars)):
            staying = [car for car in cars if car.arrival < now < car.departure]
            arriving = [car for car in cars if car.arrival == now]
            plan = network.solve(
                set={"feeder": supply(now)} | {car.name: car.keys(now) for car in staying},
                join=[qdpj.Node(car.name, a=-1, **car.keys(now)) for car in arriving],
                leave=[car.name for car in cars if car.departure == now],
            )
            if not plan.is_solved:
                raise SystemExit(plan)
            for car in staying + arriving:
                car.missing_kwh -= STEP_HOURS * plan.x[car.name][0]
            drawn = ", ".join(f"{name} {x[0]:.1f}" for name, x in plan.x.items())
            print(f"{7 + now // 2}:{now % 2 * 30:02}  kW: {drawn}")

    for car in cars:
        print(f"{car.name} left {abs(car.missing_kwh):.1f} kWh short")
    print(f"The report is {network.folder / 'report.html'}")


if __name__ == "__main__":
    main()
