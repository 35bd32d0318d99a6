"""Finds the program `qdpj`, runs it, and makes sure that it never outlives its use."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, cast

# This many of the last lines of the program's standard error are kept for error messages.
_LAST_WORDS = 50
# The program gets this long to stop containers or nodes on other machines. After that it is killed,
# which ends its nodes too.
_STOPPING_SECONDS = 60


@dataclass
class Ending:
    """How the program ended, with its remaining output and the end of its standard error."""

    exit_status: int
    output: bytes
    last_words: str


def version() -> str:
    return metadata.version("qdpj")


@cache
def find() -> str:
    """Returns the path of the program that was installed with this package.

    `PATH` is not searched, since it may have another version. `QDPJ_PROGRAM` overrides the choice.
    """
    if chosen := os.environ.get("QDPJ_PROGRAM"):
        return chosen
    # `pip install --target` moves the program away from where the package's metadata lists it.
    candidates = [Path(__file__).parent.parent / "bin" / "qdpj"]
    with contextlib.suppress(metadata.PackageNotFoundError):
        listed = [file for file in metadata.files("qdpj") or () if file.name == "qdpj"]
        candidates += [Path(file.locate()) for file in listed]
    for path in candidates:
        if path.is_file():
            return str(path.resolve())
    raise FileNotFoundError(
        "the program qdpj is missing; install the package with pip, or set QDPJ_PROGRAM to it"
    )


def is_watched() -> bool:
    """Whether a person is likely to see standard error."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class _Child:
    """The program's process, and its three streams."""

    def __init__(self, command: list[str]) -> None:
        # The input is a socket, since `shutdown` closes all its copies. A pipe would stay open in
        # any process that this one forks, and the program would wait for ever.
        self.input, other_end = socket.socketpair()
        for end in (self.input, other_end):
            end.settimeout(None)  # whatever `socket.setdefaulttimeout` was given
        # This process closes its copy of the program's end, so that writing fails once the program
        # has ended.
        with other_end:
            self.process = subprocess.Popen(
                command,
                # This makes the program stop if the interpreter dies.
                env=os.environ | {"QDPJ_STOP_WITH": str(os.getpid())},
                stdin=other_end.fileno(),
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                # A Ctrl-C that is meant for other code must not end a live network.
                start_new_session=True,
            )
        self.output = cast(IO[bytes], self.process.stdout)
        self.errors = cast(IO[bytes], self.process.stderr)

    def close_input(self) -> None:
        with contextlib.suppress(OSError):
            self.input.shutdown(socket.SHUT_WR)
        self.input.close()


class Program:
    """One run of the program. The first call of `ask` or `finish` starts it.

    Both methods stop the program on any exception, so Ctrl-C never leaves it running. `progress` is
    the option of `solve` with that name.
    """

    def __init__(self, arguments: list[str], progress: bool | None) -> None:
        self._command = [find(), *arguments]
        self._status_line = _StatusLine(is_shown=is_watched() if progress is None else progress)
        self._last_lines: deque[str] = deque(maxlen=_LAST_WORDS)
        self._launch: Future[_Child] = Future()
        self._attendant = threading.Thread(target=self._attend, daemon=True)
        self.is_running = False

    def ask(self, line: str | None) -> bytes:
        """Writes a line, if one is given, and reads one.

        The answer is empty if the program has ended.
        """
        try:
            child = self._started()
            if line is not None:
                # If the program has ended, the empty answer will tell the caller.
                with contextlib.suppress(ConnectionError):
                    child.input.sendall(line.encode(errors="backslashreplace") + b"\n")
            return child.output.readline()
        except BaseException:
            self._stop()
            raise
        finally:
            self._status_line.clear()

    def finish(self) -> Ending:
        """Closes the program's input, and waits until the program ends."""
        try:
            child = self._started()
            child.close_input()
            # The output is read before waiting, or a full pipe would block the program for ever.
            # The attendant thread drains standard error meanwhile.
            output = child.output.read()
            self._reap(child)
        except BaseException:
            self._stop()
            raise
        finally:
            self._status_line.clear()
        return Ending(child.process.returncode, output, "".join(self._last_lines).strip())

    def _started(self) -> _Child:
        if not self._launch.done():
            self.is_running = True
            self._attendant.start()
        return self._launch.result()

    def _attend(self) -> None:
        """Starts the program and follows its standard error, in a thread of its own.

        Ctrl-C interrupts only the main thread. If that thread started the program, Ctrl-C could
        come in the middle of `Popen`, and nobody would know which process to stop.
        """
        if not self._launch.set_running_or_notify_cancel():
            return
        try:
            child = _Child(self._command)
        except Exception as error:
            self._launch.set_exception(error)
            return
        self._launch.set_result(child)
        with child.errors:
            for raw in child.errors:
                line = raw.decode(errors="replace")
                self._last_lines.append(line)
                self._status_line.follow(line)

    def _stop(self) -> None:
        """Stops the program.

        When this returns, the program and its nodes have ended or never start.
        """
        self.is_running = False
        # Cancelling succeeds only if the thread has not begun the launch. Otherwise `exception`
        # waits for the launch, so that no process can start after this check.
        if self._launch.cancel() or self._launch.exception():
            return
        child = self._launch.result()
        child.process.terminate()
        # The program may be blocked on writing its last result into a full pipe.
        child.output.close()
        # A second Ctrl-C cuts the wait short.
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            child.process.wait(_STOPPING_SECONDS)
        child.process.kill()
        child.close_input()
        self._reap(child)

    def _reap(self, child: _Child) -> None:
        child.process.wait()
        self.is_running = False
        # The last lines of standard error are complete only when the thread has ended.
        self._attendant.join()
        child.output.close()


@dataclass
class _StatusLine:
    """Shows the program's latest line of progress, and redraws it in place."""

    is_shown: bool
    width: int = 0

    def follow(self, line: str) -> None:
        if self.is_shown and line.startswith("iteration "):
            self._draw(line.rstrip())

    def clear(self) -> None:
        if self.width:
            self._draw("")
            print(end="\r", file=sys.stderr, flush=True)

    def _draw(self, text: str) -> None:
        # The padding overwrites the rest of a longer line before it.
        print("\r" + text.ljust(self.width), end="", file=sys.stderr, flush=True)
        self.width = len(text)
