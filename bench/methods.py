"""Both methods and a2dr, on grids and on families of schedules and flows."""

import json
import math
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import a2dr_contender
import numpy as np
from contenders import QDPJ, TIME_LIMIT, Sample
from families import FAMILIES
from grids import CASES, Grid
from programs import Program
from race import checked_error

LATENCY = 0.02
# What `timeout` exits with.
TIMED_OUT = 124


@dataclass
class Figures:
    agreements: float
    seconds: float
    seconds_with_latency: float
    megabytes: float


# It gives nothing if it has not ended in time.
Contender = Callable[[], Figures | None]


def ours(program: Program, folder: Path, method: str) -> Figures | None:
    """One run on `sim` gives the time that it took, and predicts that on slow links."""
    shutil.rmtree(folder / "run", ignore_errors=True)
    command = [
        "timeout",
        TIME_LIMIT,
        QDPJ,
        "run",
        folder / "topology.toml",
        "--out",
        folder / "run",
    ]
    command += f"--json --on sim --consensus tree --method {method} --latency {LATENCY}s".split()
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if ended.returncode == TIMED_OUT:
        return None
    if ended.returncode:
        sys.exit(f"{command} failed:\n{ended.stderr}")
    result = json.loads(ended.stdout)
    checked_error(program, np.concatenate([node["x"] for node in result["nodes"]]), method)
    seconds, megabytes = result["seconds"], result["bytes"]["payload"] / 1e6
    return Figures(result["agreements"], seconds["solve"], seconds["predicted"], megabytes)


def central(program: Program, run: Callable[[], Sample]) -> Figures | None:
    """a2dr is charged one trip to its coordinator and back an iteration, though it makes more."""
    sample = run()
    if sample.solve > TIME_LIMIT:
        return None
    checked_error(program, np.asarray(sample.x), "a2dr")
    delay = 2 * LATENCY * sample.iterations
    return Figures(sample.iterations, sample.solve, sample.solve + delay, math.nan)


def medians(contenders: dict[str, Contender], repeats: int) -> dict[str, Figures]:
    """Contenders take turns. One that does not end in time is left out."""
    samples: dict[str, list[Figures]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name in list(samples):
            if figures := contenders[name]():
                samples[name].append(figures)
            else:
                del samples[name]
    return {
        name: Figures(*np.median([list(vars(one).values()) for one in own], axis=0))
        for name, own in samples.items()
    }


def cell(ended: dict[str, Figures], names: list[str], field: str) -> str:
    values = [getattr(ended[name], field) if name in ended else None for name in names]
    digits = 6 if field == "agreements" else 2
    return " / ".join("–" if v is None else f"{float(f'{v:.{digits}g}'):,g}" for v in values)


def table(programs: Mapping[str, Callable[[], Program]], scratch: Path, repeats: int) -> None:
    print("\n| newton / qdpj / a2dr | Nodes | Rows | Agreements | Seconds | With latency | MB |")
    print("|---" * 7 + "|")
    agreements = []
    for name, make in programs.items():
        program, folder = make(), scratch / name
        folder.mkdir()
        program.write_topology(folder)
        contenders: dict[str, Contender] = {
            method: partial(ours, program, folder, method) for method in ("newton", "qdpj")
        }
        contenders["a2dr"] = partial(central, program, a2dr_contender.tuned(program, folder))
        ended, names = medians(contenders, repeats), list(contenders)
        cells = [name, len(program.parties), f"{len(program.most):,}"]
        cells += [cell(ended, names, f) for f in ("agreements", "seconds", "seconds_with_latency")]
        print(
            "|",
            " | ".join(map(str, [*cells, cell(ended, names[:2], "megabytes")])),
            "|",
            flush=True,
        )
        agreements.append(ended["newton"].agreements if "newton" in ended else math.inf)
    mean = statistics.geometric_mean(agreements)
    print(f"\n- newton's agreements have a geometric mean of {mean:.3g}")


grids = partial(table, {name: partial(Grid, name) for name in CASES})
families = partial(table, FAMILIES)
