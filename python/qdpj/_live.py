"""A network that stays up, and solves again whenever its problem changes."""

from __future__ import annotations

import contextlib
import json
import os
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path as FilePath
from typing import TYPE_CHECKING, Any

from . import _handover, _options
from ._alignment import Aligner
from ._change import Change
from ._errors import InputError, warn
from ._node import Array, Node, Path
from ._problem import Problem
from ._program import Ending, Program
from ._result import Result

if TYPE_CHECKING:
    from typing import Self, Unpack

_RESUME_OPTIONS = ("on", "hosts", "timeout", "progress")


class Network:
    """Nodes that stay up between solves. `live` starts one, and `close` or `with` ends it.

    Threads may share one: their calls take turns, and each gets the answer to its own change. A
    forked child can neither use nor end its parent's.
    """

    def __init__(self, problem: Problem | Path, options: Mapping[str, Any]) -> None:
        is_stored = isinstance(problem, str | os.PathLike) and os.path.isdir(problem)
        if is_stored:
            _refuse_fixed(options)
            options = {**options, "out": problem}
        self._owner = os.getpid()
        # Reentrant, so that a signal's handler which calls `close` cannot hang.
        self._turn = threading.RLock()
        self._has_told_failure = False
        with contextlib.ExitStack() as stack:
            self._handover = handover = stack.enter_context(_handover.prepare(problem, options))
            if is_stored:
                arguments = ["resume", *handover.options, str(handover.folder)]
            else:
                arguments = ["live", *handover.arguments]
            self._program = Program([*arguments, "--json"], handover.progress)
            stack.push(self._finish)
            self.folder: FilePath = handover.folder
            """It has every result in `solves.jsonl`, and at the end `report.html`."""
            self.result: Result = self._answer(None, handover.aligner, handover.warnings)
            """That of the newest solve."""
            self._resources = stack.pop_all()

    def solve(
        self,
        *,
        equals: Array | None = None,
        lower: Array | None = None,
        upper: Array | None = None,
        names: Sequence[object] | None = None,
        set: Mapping[str, Mapping[str, object]] | None = None,
        leave: Iterable[str] = (),
        join: Iterable[Node | Mapping[str, object]] = (),
    ) -> Result:
        """Changes the problem, and solves it from the last answer. What is not given stays.

        An infeasible problem is a `status`, and the network stays up. The result has no `trace`
        and no `links`. Ctrl-C stops all nodes.

        Args:
            equals: The new b of Σ A_i x_i = b.
            lower: New lower bounds of the shared rows.
            upper: New upper bounds.
            names: New names of the shared rows.
            set: New keys for some nodes, as in `{"coal": {"upper": 120}}`. `None` removes a key.
                `"in"` and `"out"` give a node other neighbours. A DataFrame has a row for each
                node and a column for each key.
            leave: The names of nodes that go.
            join: New nodes. In a graph of your own, each needs links both ways: give it as a
                dictionary of its keys with `"in"` and `"out"`, or give those in `set`.

        Raises:
            InputError: The change is bad. The network goes on as it was.
        """
        if os.getpid() != self._owner:
            raise RuntimeError(
                f"the network belongs to process {self._owner}, from which this one was forked; "
                "call `solve` there, or start a network here"
            )
        coupling = {"equals": equals, "lower": lower, "upper": upper, "names": names}
        with self._turn:
            if not self._program.is_running:
                remedy = f"qdpj.live({str(self.folder)!r}) resumes it"
                raise RuntimeError(f"the network has ended; {remedy}")
            aligner = self._aligner.draft()
            change = Change(str(self._handover.scratch), aligner, self._handover.functions)
            line = change.line(coupling, set, leave, join)
            for warning in aligner.warnings:
                warn(warning)
            with _lent(change.values.files):
                self.result = self._answer(line, aligner, aligner.warnings)
            return self.result

    def close(self) -> None:
        """Ends the nodes, and writes the report.

        Raises:
            RuntimeError: The folder could not be written, or the network has failed since its
                last answer.
        """
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:  # noqa: ANN401
        if os.getpid() == self._owner:
            with self._turn:
                self._resources.__exit__(*exception)

    def _answer(self, change: str | None, aligner: Aligner, warnings: list[str]) -> Result:
        """`aligner` knows the problem with the change, and `warnings` have been issued."""
        translate = self._handover.translate
        calls = self._handover.functions.begin_solve()
        line = self._program.ask(change)
        if not line.endswith(b"\n"):
            raise _handover.explain(self._program.finish(), self.folder, translate)
        content = json.loads(line)
        if content["status"] == "refused":
            message = content["message"].partition(": ")[2]
            raise InputError(_options.in_own_words(translate(message)))
        self._aligner = aligner
        if names := content.get("row_names"):
            # Those of a file or a folder are known only from here.
            aligner.name_rows(names)
        self._has_told_failure = content["status"] in ("failed", "interrupted")
        calls.raise_failure()
        # The folder's tables are written only at the end.
        result = Result(content, None)
        result.folder = self.folder
        _handover.present(result, translate)
        result.warnings[:0] = warnings
        return result

    def _finish(self, _kind: object, exception: BaseException | None, _trace: object) -> None:
        """`exception` is one that is already under way, which a failure here must not replace."""
        if not self._program.is_running:
            return
        ending = self._program.finish()
        if self._is_news(ending):
            message = (
                f"the network ended with status {ending.exit_status}; qdpj.live("
                f"{str(self.folder)!r}) resumes it. Its last words:\n{ending.last_words}"
            )
            if exception is None:
                raise RuntimeError(message)
            warn(message)

    def _is_news(self, ending: Ending) -> bool:
        """Whether the program has failed in a way that the last answer did not tell."""
        has_error = any(line.startswith("error: ") for line in ending.last_words.splitlines())
        is_told = self._has_told_failure and not ending.output and not has_error
        return ending.exit_status != 0 and not is_told


def live(problem: Problem | Path, **options: Unpack[_options.Options]) -> Network:
    """Starts the nodes, solves once, and keeps them up for changes.

    >>> with qdpj.live(problem) as network:
    ...     first = network.result
    ...     second = network.solve(equals=[270.0])

    Args:
        problem: A `Problem`, the path of a topology or a case, or the folder of a live network
            that is to go on.
        options: Those of `solve`; for a folder, those of `resume`.
    """
    return Network(problem, options)


def _refuse_fixed(options: Mapping[str, Any]) -> None:
    if fixed := [key for key in options if key not in _RESUME_OPTIONS]:
        raise InputError(f"a network that goes on keeps its `{fixed[0]}`; leave the option out")


@contextlib.contextmanager
def _lent(files: Mapping[str, bytes]) -> Iterator[None]:
    """The program has read a change's files, and kept what it needs, once it answers."""
    try:
        for path, content in files.items():
            FilePath(path).write_bytes(content)
        yield
    finally:
        for path in files:
            FilePath(path).unlink(missing_ok=True)
