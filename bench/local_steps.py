"""Times the local steps of a real solve, beside an earlier release's and warm-started peers'."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import step_peers
from instances import Array
from schedules import Block, Steps, battery, buffered_load, write_topology

ROOT = Path(__file__).resolve().parent.parent
# Version 0.1.0, whose steps were dense and started cold.
RELEASE = "5558a70"
RELEASE_SPELLINGS = {".prox_from(": ".prox(", ", &mut multipliers)": ")", ".data": ".share"}
PERIODS = [24, 168, 720, 8760]
# Cold steps do not depend on each other, so a sample of this many stands for all.
COLD_SAMPLE = 10
# Beyond this many periods, the others take minutes. They then run once, and the sample is three.
LONG = 168
# Beyond this many, they take so long that qdpj runs alone.
LONGEST_RACE = 720
# Contenders must agree with each other to this share of the largest variable.
AGREEMENT = 1e-5

# A contender gives the point of every step that it took, and the seconds for it.
Contender = Callable[[Steps], tuple[Array, Array]]
PEERS = step_peers.Peers(AGREEMENT)


def build(source: Path, examples: list[str]) -> Path:
    """Builds examples of the `formats` crate, and gives their folder."""
    command = ["cargo", "build", "--release", "--quiet", "-p", "qdpj-formats"]
    command += [f"--example={name}" for name in examples]
    subprocess.run([*command, "--target-dir", source / "target"], cwd=source, check=True)
    return source / "target/release/examples"


def build_release() -> Path:
    """The earlier release, with today's driver. It had no step that starts warm."""
    source = ROOT / "target" / RELEASE
    driver = source / "formats/examples/replay_steps.rs"
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        driver.parent.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=source, input=archive, check=True)
    text = "#![allow(unused)]\n" + (ROOT / driver.relative_to(source)).read_text()
    for today, then in RELEASE_SPELLINGS.items():
        text = text.replace(today, then)
    if not driver.exists() or driver.read_text() != text:
        driver.write_text(text)
    return build(source, ["replay_steps"])


def record(programs: Path, topology: Path, variables: int) -> Steps:
    """The steps that the first node is asked for, in a solve to the default tolerance."""
    file = topology.parent / "steps"
    status = subprocess.check_output([programs / "record_steps", topology, file], text=True)
    if status.strip() != "Converged":
        sys.exit(f"the solve ended as {status}")
    return Steps(np.fromfile(file).reshape(-1, 2 * variables + 1))


def replay(programs: Path, topology: Path, steps: Steps) -> tuple[Array, Array]:
    """Has a build of qdpj take the steps."""
    asked, answered = topology.parent / "steps", topology.parent / "results"
    steps.table.tofile(asked)
    subprocess.run([programs / "replay_steps", topology, asked, answered], check=True)
    results = np.fromfile(answered).reshape(len(steps.table), -1)
    return results[:, :-1], results[:, -1]


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def compare(
    name: str, block: Block, folder: Path, programs: tuple[Path, Path], repeats: int
) -> None:
    """Prints a row: the mean time of a step, and how many times that each of the others takes."""
    topology, (today, release) = write_topology(folder, block), programs
    steps = record(today, topology, len(block.upper))
    exact, _ = replay(today, topology, steps)
    is_long = block.periods > LONG
    stride = len(exact) // (3 if is_long else COLD_SAMPLE)
    every, sample = slice(None), slice(stride // 2, None, stride)
    contenders: dict[str, tuple[Contender, slice]] = {}
    contenders["qdpj"] = (partial(replay, today, topology), every)
    if block.periods <= LONGEST_RACE:
        contenders["0.1.0"] = (partial(replay, release, topology), sample)
        for peer, run in PEERS.tuned(block, steps, exact).items():
            contenders[peer] = (run, every)

    seconds: dict[str, list[float]] = {contender: [] for contender in contenders}
    for repeat in range(repeats):
        for contender, (run, taken) in contenders.items():
            if is_long and repeat > 0 and contender != "qdpj":
                continue
            points, times = run(Steps(steps.table[taken]))
            if not (error := step_peers.error(points, exact[taken])) <= AGREEMENT:
                sys.exit(f"{contender} differs from qdpj by {error:.3g} for {name}")
            seconds[contender].append(times.mean())
    means = {contender: np.median(own) for contender, own in seconds.items()}
    others = [
        f"{rounded(means[other] / means['qdpj'])}×" if other in means else ""
        for other in ("0.1.0", "OSQP", "DAQP")
    ]
    own = [rounded(1e6 * means["qdpj"] / count) for count in (1, block.periods)]
    print(
        f"| {' | '.join([name, str(block.periods), str(len(exact)), *own, *others])} |", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--periods", type=int, action="append", help=f"default: {PERIODS}")
    parser.add_argument("--repeat", type=int, default=3)
    arguments = parser.parse_args()
    programs = build(ROOT, ["record_steps", "replay_steps"]), build_release()
    print(
        "| node | periods | steps | µs a step | µs a period | 0.1.0 | OSQP | DAQP |\n"
        + "|---" * 8
        + "|"
    )
    for name, make in {"battery": battery, "logarithms": buffered_load}.items():
        for periods in sorted(arguments.periods or PERIODS):
            with tempfile.TemporaryDirectory() as scratch:
                compare(name, make(periods), Path(scratch), programs, arguments.repeat)
