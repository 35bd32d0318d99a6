"""Runs qdpj and its peers in turn, to the same true error, and prints tables in Markdown."""

import argparse
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from contenders import TARGET, Sample, disropt, mpi, qdpj, qdpj_iterations, raw_tcp
from instances import Exchange, ring_with_random_links, write_separable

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


def median(samples: list[Sample], field: str) -> float:
    return float(statistics.median(getattr(sample, field) for sample in samples))


def cell(samples: list[Sample], field: str) -> str:
    values = [getattr(sample, field) / COLUMNS[field][1] for sample in samples]
    low, middle, high = (
        f"{float(f'{pick(values):.3g}'):g}" for pick in (min, statistics.median, max)
    )
    return "" if middle == "nan" else middle if low == high else f"{middle} ({low}–{high})"


def race(title: str, contenders: dict[str, Callable[[], Sample]], repeats: int) -> Samples:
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


def against_mpi(folder: Path, repeats: int) -> None:
    problem = Exchange(folder / "paper", (100, 120, 100), ring_with_random_links(100, 5))
    needs = {step / 100: problem.plain_iterations(step / 100, TARGET) for step in range(1, 11)}
    best, ours = min(needs, key=needs.__getitem__), qdpj_iterations(problem, "")
    contenders: dict[str, Callable[[], Sample]] = {
        "tree": partial(qdpj, problem, f"--consensus tree --iterations {ours}"),
        "tree, stopping by itself": partial(qdpj, problem, "--consensus tree"),
        f"MPI, ρ = {best}": partial(mpi, problem, best, needs[best]),
        "MPI, ρ = 0.01": partial(mpi, problem, 0.01, needs[0.01]),
    }
    samples = race("The paper's benchmark", contenders, repeats)
    ratios(samples, f"MPI, ρ = {best}", "tree")
    ratios(samples, f"MPI, ρ = {best}", "tree, stopping by itself")
    ratios(samples, "MPI, ρ = 0.01", "tree")


def averaging(folder: Path, repeats: int) -> None:
    problem = Exchange(folder / "averaging", (100, 120, 100), ring_with_random_links(100, 5))
    paper, ours = "--rho 0.01 --delta 1e-6", qdpj_iterations(problem, "")
    needed = qdpj_iterations(problem, f"{paper} --iterations 450")

    def plain() -> Sample:
        part = qdpj(problem, f"{paper} --consensus dfqac-plain --iterations {PLAIN_SAMPLE}")
        solve, loopback = (value * needed / PLAIN_SAMPLE for value in (part.solve, part.loopback))
        whole = part.whole - part.solve + solve
        return Sample(solve, whole, loopback, needed, part.memory)

    messages = qdpj(problem, f"--on sim --iterations {ours}")
    scaled = f"dfqac-plain, scaled from its first {PLAIN_SAMPLE} iterations"
    contenders: dict[str, Callable[[], Sample]] = {
        "dfqac": partial(qdpj, problem, f"--iterations {ours}"),
        "the same messages on raw TCP": partial(raw_tcp, problem, messages),
        scaled: plain,
    }
    samples = race("The paper's benchmark", contenders, repeats)
    ratios(samples, scaled, "dfqac")
    for name in list(contenders)[:2]:
        print(f"- {name}: {messages.messages / median(samples[name], 'solve'):.0f} messages/s")


def against_disropt(folder: Path, repeats: int) -> None:
    links = [(node, (node + 1) % 10) for node in range(10)] + [(0, 3), (3, 7), (7, 0)]
    problem = Exchange(folder / "small", (10, 12, 10), links)
    ours, theirs = qdpj_iterations(problem, ""), disropt(problem, 3000).iterations
    contenders: dict[str, Callable[[], Sample]] = {
        "tree": partial(qdpj, problem, f"--consensus tree --iterations {ours}"),
        "dfqac": partial(qdpj, problem, f"--iterations {ours}"),
        "DISROPT": lambda: replace(disropt(problem, int(theirs)), iterations=theirs),
    }
    samples = race("10 nodes, 12 × 10 blocks", contenders, repeats)
    ratios(samples, "DISROPT", "tree")
    ratios(samples, "DISROPT", "dfqac")


def scaling(folder: Path, repeats: int) -> None:
    def exchange(nodes: int, options: str) -> Callable[[], Sample]:
        path = folder / f"{nodes}.toml"
        path.write_text(
            f"problem = {{ generate = 'exchange', nodes = {nodes}, variables = 10, rows = 12 }}"
        )
        return partial(qdpj, path, f"--consensus tree {options}")

    def wide(rows: int) -> Callable[[], Sample]:
        return partial(qdpj, write_separable(folder / f"rows{rows}", 10, rows), "--consensus tree")

    contenders = {f"{nodes} processes": exchange(nodes, "") for nodes in (100, 1000)}
    contenders |= {f"{nodes} nodes on sim": exchange(nodes, "--on sim") for nodes in (1000, 10000)}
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
