"""A live network's solves after the demand has moved by 1%, against a fresh run of each problem."""

import copy
import json
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from contenders import QDPJ, execute
from families import FAMILIES
from grids import Grid
from programs import Program
from race import checked_error

# The congested grids can carry no more than their own load.
DEMANDS = (0.99, 0.98, 0.97, 0.96, 0.97, 0.98, 0.99, 1.0)
PROBLEMS: dict[str, Callable[[], Program]] = {
    **{name: FAMILIES[name] for name in ("storage, a day", "the same with curved costs")},
    **{name: partial(Grid, name) for name in ("case24_ieee_rts__api", "case118_ieee__api")},
    **{name: partial(Grid, name) for name in ("case300_ieee__api", "case588_sdet")},
}
COLUMNS = ("agreements, cold", "warm", "messages, warm ÷ cold", "`run`, s", "`live`, s")

Result = dict[str, Any]


def at_demand(program: Program, demand: float) -> Program:
    moved = copy.copy(program)
    moved.least, moved.most = program.bounds_at(demand)
    moved.optimal_cost = moved.solve()
    return moved


def change(program: Program) -> str:
    bounds = {"lower": program.least, "upper": program.most}
    keys = {key: [b if np.isfinite(b) else None for b in side] for key, side in bounds.items()}
    return json.dumps({"coupling": keys}) + "\n"


def command(word: str, program: Program, folder: Path, method: str) -> list[object]:
    """A grid is given as its nodes too, so that only the rows' bounds differ."""
    Program.write_topology(program, folder)
    options = f"--json --overwrite --consensus tree --method {method}".split()
    return [QDPJ, word, folder / "topology.toml", "--out", folder / "run", *options]


def checked(program: Program, line: str, method: str) -> Result:
    result = json.loads(line)
    if result["status"] != "converged":
        sys.exit(f"{method} ended with {result['status']}")
    checked_error(program, np.concatenate([node["x"] for node in result["nodes"]]), method)
    return result


def compare(first: Program, later: list[Program], folder: Path, method: str) -> list[str]:
    words = list(map(str, command("live", first, folder, method)))
    feed = "".join(map(change, later))
    lines = subprocess.run(words, input=feed, capture_output=True, text=True, check=True).stdout
    rows = []
    for program, line in zip(later, lines.splitlines()[1:], strict=True):
        warm = checked(program, line, method)
        output, seconds, _ = execute(command("run", program, folder, method))
        cold = checked(program, output, method)
        share = warm["messages"] / cold["messages"]
        rows.append(
            (cold["agreements"], warm["agreements"], share, seconds, warm["seconds"]["total"])
        )
    medians = (statistics.median(column) for column in zip(*rows, strict=True))
    return [f"{median:.0f}" if median >= 10 else f"{median:.2g}" for median in medians]


def warm_starts(folder: Path, repeats: int) -> None:
    """The demands take the place of repeats."""
    print(f"\n| Problem | Method | {' | '.join(COLUMNS)} |\n|---|---|{'---|' * len(COLUMNS)}")
    for name, make in PROBLEMS.items():
        first = make()
        later = [at_demand(first, demand) for demand in DEMANDS]
        for method in ("newton", "qdpj"):
            cells = compare(first, later, folder, method)
            print(f"| {name} | `{method}` | {' | '.join(cells)} |", flush=True)
