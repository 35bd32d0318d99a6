"""Runs each contender once, and measures it."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np
from instances import TARGET, Array, Exchange, Instance
from tuning import Admm

HERE = Path(__file__).resolve().parent
QDPJ = os.environ.get("QDPJ") or str(HERE.parent / "target/release/qdpj")
# On grids and families, a contender is stopped after this many seconds.
TIME_LIMIT = 40
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl tcp,self --mca pml ob1 "
    "--mca btl_tcp_if_include lo --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
).split()


@dataclass(frozen=True)
class Collective:
    """A way for MPI to give every rank the sum."""

    name: str
    call: str
    options: str = ""


ALLREDUCE = Collective("Allreduce", "allreduce")
COLLECTIVES = [
    ALLREDUCE,
    Collective("Reduce + Bcast", "reduce"),
    # Every rank talks to the first, which is the shortest way where all share a few cores.
    Collective(
        "linear Reduce + Bcast",
        "reduce",
        "--mca coll_tuned_use_dynamic_rules 1 --mca coll_tuned_reduce_algorithm linear "
        "--mca coll_tuned_bcast_algorithm basic_linear",
    ),
]


@dataclass
class Sample:
    """What one run took."""

    solve: float
    whole: float
    loopback: float
    iterations: float
    memory: float
    # The final point, and its error once that is checked.
    x: Array | None = None
    error: float = float("nan")
    messages: float = float("nan")
    payload: float = float("nan")


def loopback_bytes() -> int:
    """All that the kernel has sent on loopback, headers too."""
    lines = Path("/proc/net/dev").read_text().splitlines()
    return next(int(line.split(":")[1].split()[8]) for line in lines if "lo:" in line)


def execute(command: list[object], feed: str = "") -> tuple[str, float, int]:
    """A command's output, its time, and the loopback bytes that it caused."""
    before, start = loopback_bytes(), time.perf_counter()
    ended = subprocess.run(list(map(str, command)), input=feed, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(f"{command} failed:\n{ended.stderr}")
    return ended.stdout, time.perf_counter() - start, loopback_bytes() - before


def qdpj(problem: Instance, options: str) -> Sample:
    """Our own program. Under `sim`, the memory is that of the one process."""
    out, memory = problem.folder / "run", problem.folder / "memory"
    # Clearing an earlier run away is no part of a solve.
    shutil.rmtree(out, ignore_errors=True)
    command = [QDPJ, "run", problem.topology, "--json", "--out", out, *options.split()]
    output, whole, loopback = execute(["/usr/bin/time", "-f", "%M", "-o", memory, *command])
    result = json.loads(output)
    return Sample(
        result["seconds"]["solve"],
        whole,
        loopback,
        result["iterations"],
        max(node["peak_memory_bytes"] or 0 for node in result["nodes"])
        or 1024 * int(memory.read_text()),
        x=np.array([node["x"] for node in result["nodes"]]),
        messages=result["messages"],
        payload=result["bytes"]["payload"],
    )


def simulated(problem: Instance, options: str) -> Array:
    """Our final point, by the quickest way. Every backend and protocol gives the same."""
    return np.asarray(qdpj(problem, f"--on sim --consensus tree {options}").x)


def qdpj_iterations(problem: Instance, options: str, most: int) -> int:
    """How many iterations we need for the target error, if at most so many."""
    simulated(problem, f"--verify --iterations {most} {options}")
    with (problem.folder / "run/trace.csv").open() as trace:
        errors = np.array([float(row["error"]) for row in csv.DictReader(trace)])
    # The trace only proposes. What counts is the point that a run of that length reports.
    for count in 1 + np.flatnonzero(errors <= TARGET * np.abs(problem.optimum).sum()):
        if problem.error(simulated(problem, f"--iterations {count} {options}")) <= TARGET:
            return int(count)
    sys.exit(f"qdpj {options} does not reach an error of {TARGET} in {most} iterations")


def compile_c(name: str, folder: Path) -> Path:
    """Builds one of the C programs, for this very machine."""
    if not (folder / name).exists():
        flags = ["-O3", "-march=native", "-ffast-math"]
        execute(["mpicc", *flags, HERE / f"{name}.c", "-o", folder / name])
    return folder / name


def mpi(
    problem: Exchange, admm: Admm | None, iterations: int, collective: Collective, number: str
) -> Sample:
    """A C peer: PJ-ADMM, or else quasi-Newton steps. It sends a `number`: double or float."""
    name, parameters = ("pjadmm", astuple(admm)) if admm else ("quasi_newton", ())
    data, out = problem.folder / "mpi.in", problem.folder / "mpi.out"
    inverses = problem.step_matrices(admm.weight if admm else 0).reshape(problem.nodes, -1)
    np.hstack([inverses, problem.fits]).tofile(data)
    out.unlink(missing_ok=True)
    program = [compile_c(name, problem.folder), data, problem.variables, iterations]
    program += [collective.call, number, out, *parameters]
    mpirun = [*MPIRUN, *collective.options.split()]
    _, whole, loopback = execute([*mpirun, "-n", problem.nodes, *program])
    ranks = np.fromfile(out).reshape(problem.nodes, -1)
    # As for qdpj, the solve lasts from the last start to the last end.
    start, end, memory = ranks[:, :3].max(0)
    return Sample(end - start, whole, loopback, iterations, memory, ranks[:, 3:])


def disropt(problem: Exchange, step: float, iterations: int) -> Sample:
    """DISROPT, as an outside program."""
    out = problem.folder / "disropt"
    program = [HERE / "disropt_peer.py", problem.folder / "instance.npz", step, iterations, out]
    _, whole, loopback = execute([*MPIRUN, "-n", problem.nodes, sys.executable, *program])
    ranks = [np.load(f"{out}.{rank}.npz") for rank in range(problem.nodes)]
    seconds, memory = float(ranks[0]["seconds"]), float(ranks[0]["memory"])
    return Sample(seconds, whole, loopback, iterations, memory, np.stack([r["x"] for r in ranks]))


def raw_tcp(problem: Exchange, like: Sample) -> Sample:
    """The messages of another run, at their mean size, with nothing else."""
    rounds, size = round(like.messages / len(problem.links)), round(like.payload / like.messages)
    links = "".join(f"{source} {target}\n" for source, target in problem.links)
    program = compile_c("raw_tcp", problem.folder)
    output, whole, loopback = execute([program, problem.nodes, rounds, size], links)
    return Sample(float(output), whole, loopback, like.iterations, float("nan"))
