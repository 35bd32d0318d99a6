"""Hands a problem over to the program `qdpj`, and translates what comes back.

`solve` and `live` both work in the same way:

1. `prepare` writes the problem as a topology file (`_topology`) in a temporary folder (`_scratch`),
   and turns the options into arguments (`_options`).
2. `_program` runs the program, which prints its result as JSON.
3. `present` returns the result, or `explain` makes an exception. The program's messages speak of
   files and lines that the user has never seen, so they are rewritten to name Python arguments.
"""

import contextlib
import dataclasses
import itertools
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path as FilePath
from typing import Any

from . import _graph, _options, _topology
from ._alignment import Aligner
from ._errors import InputError, warn
from ._functions import Functions
from ._node import Path
from ._problem import Problem
from ._program import Ending
from ._result import Result
from ._scratch import Scratch

# The program exits with this status if it refuses its input.
_BAD_INPUT = 2

Translation = Callable[[str], str]


@dataclasses.dataclass
class Handover:
    """All that is needed to start the program on one problem, and to understand its answer."""

    options: list[str]
    """The options, as the program's flags."""
    file: FilePath
    """The topology or the case."""
    folder: FilePath
    """The run folder."""
    progress: bool | None
    scratch: FilePath
    functions: Functions
    in_arguments: Translation
    """Rewrites a message to name Python arguments instead of temporary files."""
    aligner: Aligner
    warnings: list[str]
    """What had to be assumed in writing the problem. These warnings have already been issued."""

    @property
    def arguments(self) -> list[str]:
        """The arguments of the commands `run` and `live`."""
        return [*self.options, f"--out={self.folder}", str(self.file)]

    def translate(self, message: str) -> str:
        """Rewrites one of the program's messages to name arguments instead of files and relays."""
        return self.functions.translate(self.in_arguments(message))


@contextlib.contextmanager
def prepare(problem: Problem | Path, options: Mapping[str, Any]) -> Iterator[Handover]:
    """Writes the files that the program must read. They are removed when the context ends."""
    given = dict(options)
    with contextlib.ExitStack() as stack:
        scratch = stack.enter_context(contextlib.closing(Scratch())).path
        # The stack unwinds in reverse, so the socket is closed before its folder is removed.
        functions = stack.enter_context(contextlib.closing(Functions(scratch, given.get("on"))))
        in_arguments: Translation
        if isinstance(problem, Problem):
            topology = _write_problem(problem, given.pop("graph", None), scratch, functions)
            file, in_arguments = topology.path, topology.translate
            aligner, warnings = topology.aligner, topology.warnings
        else:
            file, aligner = _path_of(problem), Aligner()
            in_arguments, warnings = _write_graph(given, scratch)
        for warning in warnings:
            warn(warning)
        # These two options are handled here, and all others become flags.
        progress, out = given.pop("progress", None), given.pop("out", None)
        arguments = _options.to_arguments(given)
        chosen = stack.enter_context(_fresh_folder(file.stem)) if out is None else out
        folder = FilePath(chosen).absolute()
        yield Handover(
            arguments,
            file.absolute(),
            folder,
            progress,
            scratch,
            functions,
            in_arguments,
            aligner,
            warnings,
        )


def _write_problem(
    problem: Problem, graph: _graph.Graph | None, scratch: FilePath, functions: Functions
) -> _topology.Topology:
    if graph is not None:
        # The option `graph` replaces the problem's links. Copies keep the user's objects intact.
        nodes = [dataclasses.replace(node, out=None) for node in _topology.checked_nodes(problem)]
        problem = dataclasses.replace(problem, nodes=nodes, graph=graph)
    topology = _topology.compose(problem, scratch / "problem.toml", functions)
    topology.save()
    return topology


def _path_of(problem: object) -> FilePath:
    if not isinstance(problem, str | os.PathLike):
        raise InputError(
            f"`problem` is a {type(problem).__module__}.{type(problem).__name__}; give a "
            "qdpj.Problem or a path, or use `solve_cvxpy`"
        )
    return FilePath(problem)


def _write_graph(options: dict[str, Any], scratch: FilePath) -> tuple[Translation, list[str]]:
    """Writes the option `graph` to a file if it is an object, and puts the path in its place.

    Returns the translation of messages about that file, and the warnings.
    """
    file, warnings = scratch / "graph.json", []
    if not isinstance(options.get("graph"), str | os.PathLike | None):
        links = _graph.read(options["graph"], None)
        file.write_text(links.to_json())
        options["graph"], warnings = file, links.warnings
    return lambda text: text.replace(str(file), "`graph`"), warnings


@contextlib.contextmanager
def _fresh_folder(stem: str) -> Iterator[FilePath]:
    """Makes a new folder under runs/, named as the command line would name it.

    The folder is removed at the end if it is still empty.
    """
    runs = FilePath("runs").absolute()
    name = f"{stem}-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}"
    for attempt in itertools.count(1):
        folder = runs / (name if attempt == 1 else f"{name}-{attempt}")
        try:
            # Making the folder claims its name atomically, which a test for its existence would
            # not.
            folder.mkdir(parents=True)
            break
        except OSError as error:
            # If the folder exists, another run took that name in the same second.
            if not folder.exists():
                remedy = "give `out` a folder that you can write to"
                raise InputError(f"cannot make {folder} ({error.strerror}); {remedy}") from None
    try:
        yield folder
    finally:
        # `rmdir` fails on a folder that the run has written to, which is thus kept.
        with contextlib.suppress(OSError):
            folder.rmdir()


def explain(ending: Ending, folder: FilePath, translate: Translation) -> Exception:
    """Returns the exception for a program that has ended without a result."""
    if ending.exit_status == _BAD_INPUT:
        message = ending.last_words.partition("error: ")[2] or ending.last_words
        return InputError(_options.in_own_words(translate(message)))
    return RuntimeError(
        f"qdpj ended with status {ending.exit_status} and no result; `resume` may carry on "
        f"from {folder}. Its last words:\n{ending.last_words}"
    )


def present(result: Result, translate: Translation) -> Result:
    """Rewrites a result's messages to name Python arguments, and issues its warnings."""
    result.message = result.message and translate(result.message)
    result.warnings = [translate(warning) for warning in result.warnings]
    for warning in result.warnings:
        warn(warning)
    return result
