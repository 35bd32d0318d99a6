"""A battery's cost for qdpj, in CVXPY. To use your own, change `battery`."""

import json
import sys

import cvxpy as cp
import numpy as np

HOURS = 4


def battery(output: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The wear of a 60 MWh battery that starts and ends half full, and its limits."""
    charge = 30 - cp.cumsum(output)
    limits = [charge >= 0, charge <= 60, cp.sum(output) == 0, cp.abs(output) <= 35]
    return 0.05 * cp.sum_squares(output) + 0.5 * cp.norm1(output), limits


def main() -> None:
    """Answers each request with the minimizer of cost + ½ Σ weight (x − center)²."""
    x = cp.Variable(HOURS)
    cost, limits = battery(x)
    # With parameters, CVXPY compiles the problem once.
    weights = cp.Parameter(HOURS, nonneg=True)
    pull = cp.Parameter(HOURS)
    step = cp.Problem(cp.Minimize(cost + weights @ cp.square(x) / 2 - pull @ x), limits)
    for line in sys.stdin:
        request = json.loads(line)
        weights.value = np.array(request["weights"])
        pull.value = weights.value * np.array(request["center"])
        # A step must be more exact than the solve, and must not depend on the one before.
        step.solve(solver=cp.CLARABEL, warm_start=False, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        if x.value is None or cost.value is None:
            answer: dict[str, object] = {"error": f"the step is {step.status}"}
        else:
            answer = {"x": x.value.tolist(), "value": float(cost.value)}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
