"""Runs each contender once, and measures it."""

import csv
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from instances import Exchange

HERE = Path(__file__).resolve().parent
QDPJ = os.environ.get("QDPJ", str(HERE.parent / "target/release/qdpj"))
TARGET = 1e-6
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca btl tcp,self --mca pml ob1 "
    "--mca btl_tcp_if_include lo --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
).split()


@dataclass
class Sample:
    """What one run took."""

    solve: float
    whole: float
    loopback: float
    iterations: float
    memory: float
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


def qdpj(problem: Exchange | Path, options: str) -> Sample:
    """Our own program. Under `sim`, the memory is that of the one process."""
    topology = problem.topology if isinstance(problem, Exchange) else problem
    out, memory = topology.parent / "run", topology.parent / "memory"
    command = [QDPJ, "run", topology, "--json", "--overwrite", "--out", out, *options.split()]
    output, whole, loopback = execute(["/usr/bin/time", "-f", "%M", "-o", memory, *command])
    result = json.loads(output)
    x = np.array([node["x"] for node in result["nodes"]])
    return Sample(
        result["seconds"]["solve"],
        whole,
        loopback,
        result["iterations"],
        max(node["peak_memory_bytes"] or 0 for node in result["nodes"])
        or 1024 * int(memory.read_text()),
        problem.error(x) if isinstance(problem, Exchange) else float("nan"),
        result["messages"],
        result["bytes"]["payload"],
    )


def qdpj_iterations(problem: Exchange, options: str) -> int:
    """How many iterations we need for the target error. Every protocol needs the same."""
    qdpj(problem, f"--on sim --consensus tree --verify {options}")
    with (problem.folder / "run/trace.csv").open() as trace:
        errors = [float(row["error"]) for row in csv.DictReader(trace)]
    return 1 + int(np.flatnonzero(np.array(errors) <= TARGET * np.abs(problem.optimum).sum())[0])


def compile_c(name: str, folder: Path) -> Path:
    """Builds one of the C programs, for this very machine."""
    if not (folder / name).exists():
        flags = ["-O3", "-march=native", "-ffast-math"]
        execute(["mpicc", *flags, HERE / f"{name}.c", "-o", folder / name])
    return folder / name


def mpi(problem: Exchange, rho: float, iterations: int) -> Sample:
    """The C baseline."""
    data, out = problem.folder / "mpi.in", problem.folder / "mpi.out"
    np.hstack([problem.step_matrices(rho).reshape(problem.nodes, -1), problem.fits]).tofile(data)
    program = [compile_c("pjadmm", problem.folder), data, problem.variables, rho, iterations, out]
    _, whole, loopback = execute([*MPIRUN, "-n", problem.nodes, *program])
    found = np.fromfile(out)
    error = problem.error(found[2:].reshape(problem.nodes, -1))
    return Sample(found[0], whole, loopback, iterations, found[1], error)


def disropt(problem: Exchange, iterations: int) -> Sample:
    """DISROPT, as an outside program. `iterations` of the sample is the first within the target."""
    out = problem.folder / "disropt"
    program = [HERE / "disropt_peer.py", problem.folder / "instance.npz", iterations, out]
    _, whole, loopback = execute([*MPIRUN, "-n", problem.nodes, sys.executable, *program])
    ranks = [np.load(f"{out}.{rank}.npz") for rank in range(problem.nodes)]
    errors = [problem.error(x) for x in np.stack([rank["path"] for rank in ranks], axis=1)]
    needed = next((k for k, error in enumerate(errors, 1) if error <= TARGET), float("inf"))
    seconds, memory = float(ranks[0]["seconds"]), float(ranks[0]["memory"])
    return Sample(seconds, whole, loopback, needed, memory, errors[-1])


def raw_tcp(problem: Exchange, like: Sample) -> Sample:
    """The messages of another run, at their mean size, with nothing else."""
    rounds, size = round(like.messages / len(problem.links)), round(like.payload / like.messages)
    links = "".join(f"{source} {target}\n" for source, target in problem.links)
    program = compile_c("raw_tcp", problem.folder)
    output, whole, loopback = execute([program, problem.nodes, rounds, size], links)
    return Sample(float(output), whole, loopback, like.iterations, float("nan"))
