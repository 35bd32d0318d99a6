"""The class `Result`, and `load`, which reads one from a run folder."""

import contextlib
import csv
import html
import json
from functools import cached_property
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from ._errors import InputError
from ._node import Path, Vector

# This is the newest format of result.json that the package can read.
_FORMAT = 1
_CHARTS = ("schedule", "allocation", "prices", "residuals-iteration", "residuals-bytes", "error")
_NAME_COLUMNS = ("from", "to")
_COUNT_COLUMNS = (
    *("iteration", "rounds", "messages", "connections"),
    *("payload_bytes", "pieces_bytes", "maxmin_bytes"),
)


class Result:
    """What a run found. `solve`, `resume`, `load` and `Network.solve` return one.

    Check `status` or `is_solved` first. If the problem was not solved, `x` and `multipliers` are
    only the last iterate.

    >>> result = qdpj.solve(problem)
    >>> print(result.is_solved, result.x["gas"].round(), -result.multipliers.round())
    True [38.] [39.]

    The main attributes are listed here. The others also have the names of the keys in the run
    folder's `result.json`.

    Attributes:
        status: How the run ended. `"converged"` means that the tolerance was met.
            `"resolution_limit"` means that the answer is as accurate as the quantization allows,
            and `"iterations_done"` that the requested number of iterations was run. The statuses
            without a solution are `"infeasible"`, `"unbounded"`, `"iteration_limit"`, `"failed"`
            and `"interrupted"`.
        message: An explanation of the status, or `None`.
        x: A dictionary from each node's name to its variables, as a NumPy vector.
        multipliers: The Lagrange multiplier λ of each shared row, in Σ f_i + λᵀ(Σ A_i x_i − b). The
            price of a row is −λ.
        objective: The total cost Σ f_i(x_i).
        violation: The largest amount by which a shared row is violated.
        iterations: The number of iterations of the method.
        rounds: The number of rounds of messages. Each iteration takes several.
        bytes: A dictionary of the bytes that were sent, such as `bytes["payload"]`.
        seconds: A dictionary of times, such as `seconds["solve"]`.
        verification: The comparison with a central solve, if the option `verify` was set.
        warnings: What had to be assumed in reading the problem.
        folder: The run folder. Open its `report.html` to see the run's charts.
    """

    def __init__(self, content: dict[str, Any], folder: FilePath | None) -> None:
        self.folder = folder
        """The run folder, with `report.html`. It is `None` if nothing was run."""
        self.status: str = content["status"]
        """`converged`, `resolution_limit`, `iterations_done`, `infeasible`, `unbounded`,
        `iteration_limit`, `failed` or `interrupted`."""
        self.message: str | None = content.get("message")
        """An explanation of the status."""
        self.solve: int | None = content.get("solve")
        """The number of this solve in a live network, counted from one."""
        self.lost: list[str] = content.get("lost", [])
        """The nodes that were dropped, under `on_loss="drop"`."""
        self.objective: float | None = content.get("objective")
        """The total cost Σ f_i(x_i)."""
        self.violation: float | None = content.get("violation")
        """The largest amount by which a shared row is violated."""
        self.nodes: list[dict[str, Any]] = content.get("nodes", [])
        """For each node: `name`, `x`, `objective`, its seconds, `host` and peak memory."""
        self.x: dict[str, Vector] = {node["name"]: _vector(node["x"]) for node in self.nodes}
        """Each node's variables, by its name."""
        self.multipliers: Vector = _vector(content.get("multipliers", []))
        """The λ of Σ f_i + λᵀ(Σ A_i x_i − b), for each shared row. A row's price is −λ."""
        self.row_names: list[str] = content.get("row_names", [])
        """The shared rows' names, if they have any."""
        self.iterations: int = content.get("iterations", 0)
        """The number of iterations of the method."""
        self.agreements: int | None = content.get("agreements")
        """The number of agreements: one per iteration, and a few for scales and final checks."""
        self.handed_over_at: int | None = content.get("handed_over_at")
        """The iteration after which Newton's method handed the solve over to QDPJ-ADMM."""
        self.rounds: int = content.get("rounds", 0)
        """The number of rounds of messages."""
        self.messages: int = content.get("messages", 0)
        """The number of messages on all links together."""
        self.recoveries: int = content.get("recoveries", 0)
        """How often the nodes went back to a checkpoint."""
        self.bytes: dict[str, Any] = content.get("bytes", {})
        """The bytes sent, by kind: `payload`, `pieces`, `maxmin`, `wire` and `control`."""
        self.seconds: dict[str, float] = content.get("seconds", {})
        """The times `solve` and `total`. A simulation with slow links also has `predicted`."""
        self.power: dict[str, Any] | None = content.get("power")
        """For a MATPOWER case, the buses' prices and the lines that are at their limits."""
        self.verification: dict[str, Any] | None = content.get("verification")
        """With `verify`: the central solve's `status` and `objective`, the `gap` and `error`."""
        self.warnings: list[str] = content.get("warnings", [])
        """What had to be assumed in reading the problem."""
        self.setup: dict[str, Any] = content.get("setup", {})
        """The version, the backend and the solver's settings."""
        # The files are read at once, since a later run may overwrite the folder.
        self._tables = {name: self._read(f"{name}.csv") for name in ("trace", "links")}
        self._charts = [self._read(f"charts/{name}.svg") for name in _CHARTS]

    @property
    def is_solved(self) -> bool:
        """Whether the status is `converged`, `resolution_limit` or `iterations_done`."""
        return self.status in ("converged", "resolution_limit", "iterations_done")

    @cached_property
    def trace(self) -> np.ndarray:
        """The course of the run, as a structured NumPy array with a row for each iteration.

        It has the residuals, and running totals such as `seconds` and `payload_bytes`. With the
        option `verify`, it also has the true `error`. Values that were not measured are NaN.
        `pandas.DataFrame(result.trace)` turns it into a table.
        """
        return _structured(self._tables["trace"])

    @cached_property
    def links(self) -> np.ndarray:
        """The traffic, as a structured NumPy array with a row for each link.

        Its fields include `from`, `to`, `messages`, and the bytes of each kind.
        """
        return _structured(self._tables["links"])

    def _read(self, name: str) -> str:
        if self.folder is not None:
            with contextlib.suppress(FileNotFoundError):
                return (self.folder / name).read_text(encoding="utf-8")
        return ""

    def _summary(self) -> dict[str, str]:
        figures = {"status": self.status, "message": self.message}
        if self.is_solved and self.objective is not None:
            figures["objective"] = f"{self.objective:.8g}"
        if self.iterations:
            figures["nodes"] = str(len(self.nodes))
            figures["iterations"] = f"{self.iterations:,}, in {self.rounds:,} rounds"
            figures["time"] = f"{self.seconds.get('solve', 0):.3g} s solving"
            figures["payload"] = f"{self.bytes.get('payload', 0):,} bytes"
        figures["folder"] = str(self.folder or "")
        return {name: text for name, text in figures.items() if text}

    def __repr__(self) -> str:
        return "\n".join(f"{name:<12}{text}" for name, text in self._summary().items())

    def _repr_html_(self) -> str:
        """Jupyter calls this to show the summary and the charts."""
        cell = '<{0} style="text-align:left;padding-right:1em">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{cell('th', name)}{cell('td', html.escape(text))}</tr>"
            for name, text in self._summary().items()
        )
        charts = "".join(
            f'<div style="display:inline-block;vertical-align:top;width:28em">{chart}</div>'
            for chart in self._charts
            if chart
        )
        return f"<div><table>{rows}</table>{charts}</div>"


def load(folder: Path) -> Result:
    """Reads the result of an earlier run, whether Python or the command line started it.

    >>> earlier = qdpj.load(result.folder)

    Args:
        folder: The run folder, or the file `result.json` in it.

    Raises:
        InputError: The folder has no result, or its result is damaged or from a newer qdpj.
    """
    path = FilePath(folder).absolute()
    file = path if path.name == "result.json" else path / "result.json"
    try:
        content = json.loads(file.read_bytes())
        if content["format"] > _FORMAT:
            raise InputError(f"{file} has format {content['format']}; upgrade qdpj to read it")
        return Result(content, file.parent)
    # `InputError` is a `ValueError`, which the last clause would report as damage.
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        remedy = "give a run folder, and if its run was cut off, `resume` it"
        raise InputError(f"{file} does not exist; {remedy}") from None
    except (ValueError, KeyError, TypeError) as error:
        remedy = "restore the folder, or run again"
        raise InputError(f"{file} is not as qdpj wrote it ({error!r}); {remedy}") from None


def _vector(values: list[float | None]) -> Vector:
    return np.array(values, dtype=np.float64)


def _structured(table: str) -> np.ndarray:
    """Converts the text of a CSV file to a structured array. An empty text gives an empty array."""
    header, *rows = list(csv.reader(table.split("\n")[:-1])) or [[]]
    try:
        # This transposes the table, so that each item is a column's name and then its cells.
        cells = list(zip(header, *rows, strict=True))
        columns = {name: _column(name, texts) for name, *texts in cells}
    except ValueError as error:
        raise InputError(
            f"a table of the run is not as qdpj wrote it ({error}); restore it"
        ) from None
    array = np.empty(len(rows), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        array[name] = column
    return array


def _column(name: str, cells: list[str]) -> np.ndarray:
    if name in _NAME_COLUMNS:
        # The program may put a quote before a name, so that no spreadsheet takes it for a formula.
        return np.array([cell.removeprefix("'") for cell in cells], dtype=str)
    if name in _COUNT_COLUMNS:
        return np.array(cells, dtype=np.int64)
    return np.array([cell or "nan" for cell in cells], dtype=np.float64)
