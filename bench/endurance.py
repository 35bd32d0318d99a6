"""A live network's memory and disk over 10,000 solves, while nodes come and go."""

import json
import math
import subprocess
import sys
from pathlib import Path

from contenders import QDPJ

PLANTS = 5
MEASURED = (100, 1_000, 10_000)
REPLACED_EVERY = 10
COLUMNS = ("Launcher (MB)", "Largest node (MB)", "solves.jsonl (MB)", "Other files (kB)")


def resident_megabytes(pid: object) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) * 1024 / 1e6


def measure(launcher: int, run: Path) -> tuple[float, ...]:
    threads = Path(f"/proc/{launcher}/task").iterdir()
    nodes = [pid for thread in threads for pid in (thread / "children").read_text().split()]
    record = (run / "solves.jsonl").stat().st_size
    disk = sum(file.stat().st_size for file in run.rglob("*") if file.is_file())
    largest_node = max(map(resident_megabytes, nodes))
    return resident_megabytes(launcher), largest_node, record / 1e6, (disk - record) / 1e3


def change(solve: int, demand: float) -> str:
    keys: dict[str, object] = {"coupling": {"equals": demand}}
    if solve % REPLACED_EVERY == 0:
        keys["leave"] = [f"guest{solve - REPLACED_EVERY}"]
        keys["join"] = [{"name": f"guest{solve}", "quadratic": 1}]
    return json.dumps(keys) + "\n"


def endurance(folder: Path, repeats: int) -> None:
    """Every plant costs x²/2, so the price is the demand over their number."""
    names = ["guest0", *(f"plant{k}" for k in range(1, PLANTS))]
    nodes = "".join(f"[[node]]\nname = '{name}'\nquadratic = 1\n" for name in names)
    (folder / "plants.toml").write_text("coupling.equals = [100]\n" + nodes)
    options = "--out live --overwrite --json --consensus tree --method newton".split()
    words = [str(QDPJ), "live", "plants.toml", *options]
    print(f"\n| Solves | {' | '.join(COLUMNS)} |\n|---|{'---|' * len(COLUMNS)}")
    pipe = subprocess.PIPE
    with subprocess.Popen(words, cwd=folder, stdin=pipe, stdout=pipe, text=True, bufsize=1) as live:
        assert live.stdin and live.stdout
        live.stdout.readline()
        for solve in range(2, MEASURED[-1] + 1):
            demand = 100 + 30 * math.sin(solve / 500)
            live.stdin.write(change(solve, demand))
            result = json.loads(live.stdout.readline())
            if not math.isclose(-result["multipliers"][0], demand / PLANTS, rel_tol=1e-5):
                sys.exit(f"solve {solve} has the wrong price")
            if solve in MEASURED:
                cells = (f"{figure:.3g}" for figure in measure(live.pid, folder / "live"))
                print(f"| {solve:,} | {' | '.join(cells)} |", flush=True)
