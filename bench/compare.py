"""Runs qdpj and its peers in turn, to the same true error, and prints tables in Markdown."""

import argparse
import itertools
import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import tuning
from contenders import (
    ALLREDUCE,
    COLLECTIVES,
    Sample,
    disropt,
    mpi,
    qdpj,
    qdpj_iterations,
    raw_tcp,
    simulated,
)
from instances import TARGET, Exchange, Instance, Separable, ring_with_random_links

Contender = Callable[[], Sample]
Samples = dict[str, list[Sample]]
COLUMNS = {
    "solve": ("solve (s)", 1.0),
    "whole": ("command (s)", 1.0),
    "loopback": ("loopback (MB)", 1e6),
    "iterations": ("iterations", 1.0),
    "memory": ("largest process (MB)", 1e6),
    "error": ("error", 1.0),
}
PLAIN_SAMPLE = 2
# Self-tuned, qdpj needs far fewer iterations than this for the target.
SELF_TUNED_MOST = 200


def checked(problem: Instance, run: Contender) -> Contender:
    """A contender that ends the benchmark if its own final point misses the target."""

    def run_and_check() -> Sample:
        sample = run()
        error = problem.error(np.asarray(sample.x))
        if not error <= TARGET:
            sys.exit(f"{run} ended with an error of {error:.3g}, which is above {TARGET:g}")
        return replace(sample, error=error)

    return run_and_check


def ours(problem: Instance, options: str) -> Contender:
    return checked(problem, partial(qdpj, problem, options))


def median(samples: list[Sample], field: str) -> float:
    return float(statistics.median(getattr(sample, field) for sample in samples))


def cell(samples: list[Sample], field: str) -> str:
    values = [getattr(sample, field) / COLUMNS[field][1] for sample in samples]
    low, middle, high = (
        f"{float(f'{pick(values):.3g}'):g}" for pick in (min, statistics.median, max)
    )
    return "" if middle == "nan" else middle if low == high else f"{middle} ({low}–{high})"


def race(title: str, contenders: dict[str, Contender], repeats: int) -> Samples:
    """Contenders take turns, so that a slow spell of the machine falls on all alike."""
    samples: Samples = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, run in contenders.items():
            samples[name].append(run())
    print(f"\n| {title} | {' | '.join(column[0] for column in COLUMNS.values())} |")
    print("|---" * (1 + len(COLUMNS)) + "|")
    for name, own in samples.items():
        print(f"| {name} | {' | '.join(cell(own, field) for field in COLUMNS)} |", flush=True)
    print()
    return samples


def ratios(samples: Samples, above: str, below: str) -> None:
    fields = [field for field in COLUMNS if field != "error" and median(samples[below], field) > 0]
    each = [f"{f} {median(samples[above], f) / median(samples[below], f):.3g}×" for f in fields]
    print(f"- {above} over {below}: {', '.join(each)}", flush=True)


def papers_benchmark(folder: Path) -> Exchange:
    return Exchange(folder, (100, 120, 100), ring_with_random_links(100, 5))


def against_mpi(folder: Path, repeats: int) -> None:
    problem = papers_benchmark(folder / "paper")
    best, paper = tuning.best_admm(problem), tuning.papers_admm(problem)
    print(f"\n- MPI's best parameters: {best}", flush=True)

    needed = qdpj_iterations(problem, "", SELF_TUNED_MOST)
    own = {
        "tree": ours(problem, f"--consensus tree --iterations {needed}"),
        "tree, stopping by itself": ours(problem, "--consensus tree"),
    }
    peers: dict[str, dict[str, Contender]] = {"double": {}, "float": {}}
    for number, wire in (("double", np.float64), ("float", np.float32)):
        count = tuning.iterations(problem, tuning.admm_path(problem, best, wire))
        for collective in COLLECTIVES:
            run = partial(mpi, problem, best, count, collective, number)
            peers[number][f"MPI, {collective.name} of {number}s"] = checked(problem, run)
    count = tuning.iterations(problem, tuning.admm_path(problem, paper))
    untuned = checked(problem, partial(mpi, problem, paper, count, ALLREDUCE, "double"))

    contenders = own | peers["double"] | peers["float"] | {"MPI, as in the paper": untuned}
    samples = race("The paper's benchmark", contenders, repeats)
    for names in peers.values():
        fastest = min(names, key=lambda name: median(samples[name], "solve"))
        leanest = min(names, key=lambda name: median(samples[name], "loopback"))
        for peer, name in itertools.product(dict.fromkeys([fastest, leanest]), own):
            ratios(samples, peer, name)


def averaging(folder: Path, repeats: int) -> None:
    problem, paper = papers_benchmark(folder / "averaging"), "--rho 0.01 --delta 1e-6"
    tuned = qdpj_iterations(problem, "", SELF_TUNED_MOST)
    needed = qdpj_iterations(problem, paper, 450)
    start = simulated(problem, f"{paper} --iterations {PLAIN_SAMPLE}")
    end = simulated(problem, f"{paper} --iterations {needed}")

    def plain() -> Sample:
        """It would take hours, so its end is that of a quick run with which it starts alike."""
        part = qdpj(problem, f"{paper} --consensus dfqac-plain --iterations {PLAIN_SAMPLE}")
        if not np.array_equal(np.asarray(part.x), start):
            sys.exit("dfqac-plain does not give the bits of tree")
        solve, loopback = (value * needed / PLAIN_SAMPLE for value in (part.solve, part.loopback))
        whole = part.whole - part.solve + solve
        return Sample(solve, whole, loopback, needed, part.memory, end)

    messages = qdpj(problem, f"--on sim --iterations {tuned}")
    scaled = f"dfqac-plain, scaled from its first {PLAIN_SAMPLE} iterations"
    contenders: dict[str, Contender] = {
        "dfqac": ours(problem, f"--iterations {tuned}"),
        "the same messages on raw TCP": partial(raw_tcp, problem, messages),
        scaled: checked(problem, plain),
    }
    samples = race("The paper's benchmark", contenders, repeats)
    ratios(samples, scaled, "dfqac")
    for name in list(contenders)[:2]:
        print(f"- {name}: {messages.messages / median(samples[name], 'solve'):.0f} messages/s")


def against_disropt(folder: Path, repeats: int) -> None:
    links = [(node, (node + 1) % 10) for node in range(10)] + [(0, 3), (3, 7), (7, 0)]
    problem = Exchange(folder / "small", (10, 12, 10), links)
    needed = qdpj_iterations(problem, "", SELF_TUNED_MOST)
    step = tuning.best_tracking_step(problem)
    theirs = tuning.iterations(problem, tuning.tracking_path(problem, step))
    print(f"\n- DISROPT's best step: {step}", flush=True)
    contenders = {
        "tree": ours(problem, f"--consensus tree --iterations {needed}"),
        "dfqac": ours(problem, f"--iterations {needed}"),
        "DISROPT": checked(problem, partial(disropt, problem, step, theirs)),
    }
    samples = race("10 nodes, 12 × 10 blocks", contenders, repeats)
    ratios(samples, "DISROPT", "tree")
    ratios(samples, "DISROPT", "dfqac")


def scaling(folder: Path, repeats: int) -> None:
    def exchange(nodes: int, backend: str) -> Contender:
        links = ring_with_random_links(nodes, 3)
        problem = Exchange(folder / f"{backend}{nodes}", (nodes, 12, 10), links)
        return ours(problem, f"--consensus tree --on {backend}")

    def wide(rows: int) -> Contender:
        return ours(Separable(folder / f"rows{rows}", 10, rows), "--consensus tree")

    contenders = {f"{nodes} processes": exchange(nodes, "processes") for nodes in (100, 1000)}
    contenders |= {f"{nodes} nodes on sim": exchange(nodes, "sim") for nodes in (1000, 10000)}
    contenders |= {f"{rows} rows on 10 processes": wide(rows) for rows in (1000, 10000)}
    samples, names = race("tree, stopping by itself", contenders, repeats), list(contenders)
    for small, large in zip(names[::2], names[1::2], strict=True):
        ratios(samples, large, small)


PARTS = {"mpi": against_mpi, "averaging": averaging, "disropt": against_disropt, "scaling": scaling}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="a part; default: all")
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.only or PARTS:
            PARTS[part](Path(scratch), arguments.repeat)
