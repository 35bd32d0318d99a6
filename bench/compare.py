"""Runs qdpj and its peers in turn, to the same true error, and prints tables in Markdown."""

import argparse
import itertools
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import a2dr_contender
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
from endurance import endurance
from instances import Exchange, Instance, Separable, ring_with_random_links
from live import warm_starts
from methods import families, grids
from race import Contenders, checked, median, ours, race, ratios

PLAIN_SAMPLE = 2
# Self-tuned, qdpj needs far fewer iterations than this for the target.
SELF_TUNED_MOST = 200


def papers_benchmark(folder: Path) -> Exchange:
    return Exchange(folder, (100, 120, 100), ring_with_random_links(100, 5))


def against_mpi(folder: Path, repeats: int) -> None:
    problem = papers_benchmark(folder / "paper")
    best, paper = tuning.best_admm(problem), tuning.papers_admm(problem)
    print(f"\n- MPI's best parameters: {best}", flush=True)

    own = {}
    for method in ("newton", "qdpj"):
        needed = qdpj_iterations(problem, f"--method {method}", SELF_TUNED_MOST)
        options = f"--method {method} --consensus tree"
        own[method] = ours(problem, f"{options} --iterations {needed}")
        own[f"{method}, stopping by itself"] = ours(problem, options)

    def each_way(name: str, admm: tuning.Admm | None, count: int, number: str) -> Contenders:
        return {
            f"MPI, {name}, {way.name} of {number}s": checked(
                problem, partial(mpi, problem, admm, count, way, number)
            )
            for way in COLLECTIVES
        }

    peers, steps = [], tuning.iterations(problem, tuning.quasi_newton_path(problem))
    for number, wire in (("double", np.float64), ("float", np.float32)):
        peers.append(each_way("quasi-Newton", None, steps, number))
        count = tuning.iterations(problem, tuning.admm_path(problem, best, wire))
        peers.append(each_way("PJ-ADMM", best, count, number))
    count = tuning.iterations(problem, tuning.admm_path(problem, paper))
    untuned = checked(problem, partial(mpi, problem, paper, count, ALLREDUCE, "double"))
    central = a2dr_contender.tuned(problem, problem.folder)

    contenders = own | {name: run for ways in peers for name, run in ways.items()}
    contenders |= {"MPI, as in the paper": untuned, "a2dr": checked(problem, central)}
    samples = race("The paper's benchmark", contenders, repeats)
    for names in peers:
        fastest = min(names, key=lambda name: median(samples[name], "solve"))
        leanest = min(names, key=lambda name: median(samples[name], "loopback"))
        for peer, name in itertools.product(dict.fromkeys([fastest, leanest]), own):
            ratios(samples, peer, name)


def averaging(folder: Path, repeats: int) -> None:
    problem, paper = papers_benchmark(folder / "averaging"), "--rho 0.01 --delta 1e-6"
    tuned = qdpj_iterations(problem, "", SELF_TUNED_MOST)
    newton = qdpj_iterations(problem, "--method newton", SELF_TUNED_MOST)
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
    contenders: Contenders = {
        "dfqac": ours(problem, f"--iterations {tuned}"),
        "the same messages on raw TCP": partial(raw_tcp, problem, messages),
        scaled: checked(problem, plain),
        "newton on dfqac": ours(problem, f"--method newton --iterations {newton}"),
    }
    samples = race("The paper's benchmark", contenders, repeats)
    ratios(samples, scaled, "dfqac")
    ratios(samples, "dfqac", "newton on dfqac")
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
    problems: dict[str, tuple[Instance, str]] = {}
    for backend, sizes in (("processes", (100, 1000)), ("sim", (1000, 10000))):
        for nodes in sizes:
            links = ring_with_random_links(nodes, 3)
            problem = Exchange(folder / f"{backend}{nodes}", (nodes, 12, 10), links)
            problems[f"{nodes} nodes on {backend}"] = problem, backend
    for rows in (1000, 10000):
        wide = Separable(folder / f"rows{rows}", 10, rows)
        problems[f"{rows} rows on 10 processes"] = wide, "processes"
    contenders = {
        f"{method}, {name}": ours(problem, f"--method {method} --consensus tree --on {backend}")
        for method in ("qdpj", "newton")
        for name, (problem, backend) in problems.items()
    }
    samples, names = race("tree, stopping by itself", contenders, repeats), list(contenders)
    for small, large in zip(names[::2], names[1::2], strict=True):
        ratios(samples, large, small)


PARTS: dict[str, Callable[[Path, int], None]] = {
    "mpi": against_mpi,
    "averaging": averaging,
    "disropt": against_disropt,
    "scaling": scaling,
    "grids": grids,
    "families": families,
    "live": warm_starts,
    "endurance": endurance,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="a part; default: all")
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.only or PARTS:
            PARTS[part](Path(scratch), arguments.repeat)
