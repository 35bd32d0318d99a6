"""A network that stays up, and solves again whenever its problem changes.

The program `qdpj live` keeps running. It reads each change as one line of JSON, and answers with
one line that holds the result.
"""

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
    """Nodes that stay up between solves. Call `live` to start a network.

    Use it in a `with` block, or call `close` when you are done, so that the nodes are stopped.

    Several threads may share a network. Their calls take turns, and each gets the answer to its own
    change. A forked child process can neither use nor end its parent's network.

    Attributes:
        result: The `Result` of the newest solve.
        folder: The run folder. It has every result in `solves.jsonl`, and gets a `report.html` when
            the network is closed.
    """

    def __init__(self, problem: Problem | Path, options: Mapping[str, Any]) -> None:
        is_stored = isinstance(problem, str | os.PathLike) and os.path.isdir(problem)
        if is_stored:
            _refuse_fixed(options)
            # A resumed network goes on in its own folder.
            options = {**options, "out": problem}
        self._owner = os.getpid()
        # The lock is reentrant, so that a signal handler which calls `close` cannot hang.
        self._turn = threading.RLock()
        self._has_told_failure = False
        # If the first solve raises an exception, the stack cleans up. Otherwise `pop_all` keeps
        # everything open until `close`.
        with contextlib.ExitStack() as stack:
            self._handover = handover = stack.enter_context(_handover.prepare(problem, options))
            if is_stored:
                arguments = ["resume", *handover.options, str(handover.folder)]
            else:
                arguments = ["live", *handover.arguments]
            self._program = Program([*arguments, "--json"], handover.progress)
            # This is pushed last, so the program ends before its files and functions go.
            stack.push(self._finish)
            self.folder: FilePath = handover.folder
            """The run folder, with every result in `solves.jsonl`."""
            self.result: Result = self._answer(None, handover.aligner, handover.warnings)
            """The result of the newest solve."""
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
        """Changes the problem, and solves it again, starting from the last answer.

        Whatever you do not give stays as it was, including earlier changes.

        >>> with qdpj.live(problem) as network:
        ...     higher = network.solve(equals=[300.0])
        ...     limited = network.solve(set={"coal": {"upper": 200}})
        >>> print(limited.x["gas"].round())
        [100.]

        If the changed problem is infeasible, the result's `status` says so, and the network stays
        up. Ctrl-C stops all nodes.

        Args:
            equals: The new right-hand side b of the shared rows Σ A_i x_i = b.
            lower: The new lower bounds of the shared rows.
            upper: The new upper bounds of the shared rows.
            names: The new names of the shared rows.
            set: New arguments of `Node` for some nodes, by the node's name. The value `None`
                removes an argument. The keys `"in"` and `"out"` give a node other neighbours. You
                can also give a DataFrame, with a row for each node and a column for each key.
            leave: The names of the nodes that leave the network.
            join: The nodes that join the network. If you gave the graph yourself, each needs links
                in both directions. Give such a node as a dictionary of its arguments with `"in"`
                and `"out"`, or give those two keys in `set`.

        Returns:
            The `Result` of this solve. Its `trace` and `links` are empty.

        Raises:
            InputError: The change is not valid. The network goes on as it was.
            RuntimeError: The network has already ended.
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
            # The change works on a copy, which `_answer` adopts only if the program accepts it.
            aligner = self._aligner.draft()
            change = Change(str(self._handover.scratch), aligner, self._handover.functions)
            line = change.line(coupling, set, leave, join)
            for warning in aligner.warnings:
                warn(warning)
            with _lent(change.values.files):
                self.result = self._answer(line, aligner, aligner.warnings)
            return self.result

    def close(self) -> None:
        """Stops the nodes, and writes `report.html` in the run folder.

        Raises:
            RuntimeError: The folder could not be written, or the network has failed since its last
                answer.
        """
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:  # noqa: ANN401
        # In a forked child, leaving the `with` block must not stop the parent's nodes.
        if os.getpid() == self._owner:
            with self._turn:
                self._resources.__exit__(*exception)

    def _answer(self, change: str | None, aligner: Aligner, warnings: list[str]) -> Result:
        """Sends a change, and returns its result. The first solve has no change.

        `aligner` describes the problem with the change. `warnings` have already been issued.
        """
        translate = self._handover.translate
        calls = self._handover.functions.begin_solve()
        line = self._program.ask(change)
        # A missing or incomplete line means that the program has ended.
        if not line.endswith(b"\n"):
            raise _handover.explain(self._program.finish(), self.folder, translate)
        content = json.loads(line)
        if content["status"] == "refused":
            message = content["message"].partition(": ")[2]
            raise InputError(_options.in_own_words(translate(message)))
        # The change was accepted, so its aligner becomes the current one.
        self._aligner = aligner
        if names := content.get("row_names"):
            # If the problem came from a file or a folder, only the result tells the rows' names.
            aligner.name_rows(names)
        self._has_told_failure = content["status"] in ("failed", "interrupted")
        # The exception of a user's function is raised only now, since the network has taken the
        # change all the same.
        calls.raise_failure()
        # The folder is set afterwards, so that its tables are not read. They are written only when
        # the network ends.
        result = Result(content, None)
        result.folder = self.folder
        _handover.present(result, translate)
        result.warnings[:0] = warnings
        return result

    def _finish(self, _kind: object, exception: BaseException | None, _trace: object) -> None:
        """Ends the program, and reports a failure that the user has not yet seen.

        If an `exception` is already under way, the failure is only a warning, so as not to hide it.
        """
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
    """Starts the nodes, solves the problem once, and keeps the nodes up for changes.

    This suits a sequence of similar problems, such as a demand that changes every hour. The nodes
    start only once, and each solve starts from the last answer.

    >>> with qdpj.live(problem) as network:
    ...     first = network.result
    ...     second = network.solve(equals=[270.0])

    Args:
        problem: A `Problem`, or the path of a topology file or a MATPOWER case. To continue an
            earlier live network, give the path of its run folder.
        **options: The options of `solve`. With a run folder, only those of `resume` are allowed.

    Returns:
        The running `Network`. Its `result` is that of the first solve.

    Raises:
        InputError: The problem or an option is not valid.
    """
    return Network(problem, options)


def _refuse_fixed(options: Mapping[str, Any]) -> None:
    if fixed := [key for key in options if key not in _RESUME_OPTIONS]:
        raise InputError(f"a network that goes on keeps its `{fixed[0]}`; leave the option out")


@contextlib.contextmanager
def _lent(files: Mapping[str, bytes]) -> Iterator[None]:
    """Writes a change's files, and removes them afterwards.

    Once the program has answered, it has read them and kept what it needs.
    """
    try:
        for path, content in files.items():
            FilePath(path).write_bytes(content)
        yield
    finally:
        for path in files:
            FilePath(path).unlink(missing_ok=True)
