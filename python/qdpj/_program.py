"""Finds the program `qdpj`, and runs it."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

# The lines of the program's standard error that are kept for a message.
_LAST_WORDS = 50
# Stopping containers or other machines may take a while. A launcher that is killed takes its nodes
# with it.
_STOPPING_SECONDS = 60


@dataclass
class Ending:
    exit_status: int
    output: bytes
    last_words: str


def version() -> str:
    return metadata.version("qdpj")


@cache
def find() -> str:
    """The one that was installed with this package, whatever is on the path."""
    if chosen := os.environ.get("QDPJ_PROGRAM"):
        return chosen
    # `pip install --target` moves the program after it has listed it.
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


class Program:
    """The program while it runs. `progress` is the option of that name."""

    def __init__(self, arguments: list[str], progress: bool | None) -> None:
        self._status_line = _StatusLine(is_shown=is_watched() if progress is None else progress)
        self._last_lines: deque[str] = deque(maxlen=_LAST_WORDS)
        # A pipe would stay open in any process that this one forks, and the program wait for ever.
        self._input, other_end = socket.socketpair()
        for end in (self._input, other_end):
            end.settimeout(None)  # whatever `socket.setdefaulttimeout` was given
        with other_end:
            self._process = subprocess.Popen(
                [find(), *arguments],
                env=os.environ | {"QDPJ_STOP_WITH": str(os.getpid())},
                stdin=other_end.fileno(),
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                # A Ctrl-C that is meant for other code must not end a live network.
                start_new_session=True,
            )
        self._errors = threading.Thread(target=self._follow_errors, daemon=True)
        self._errors.start()

    def _follow_errors(self) -> None:
        for raw in self._process.stderr or ():
            line = raw.decode(errors="replace")
            self._last_lines.append(line)
            self._status_line.follow(line)

    def ask(self, line: str | None) -> bytes:
        """Writes a line, if any, and reads one. It is empty if the program has ended."""
        with self._stopping_on_exception():
            if line is not None:
                with contextlib.suppress(ConnectionError):
                    self._input.sendall(line.encode(errors="backslashreplace") + b"\n")
            return self._process.stdout.readline() if self._process.stdout else b""

    def finish(self) -> Ending:
        """Ends the program's input, and waits for its end."""
        with self._stopping_on_exception():
            self._close_input()
            output = self._process.stdout.read() if self._process.stdout else b""
            self._reap()
        return Ending(self._process.returncode, output, "".join(self._last_lines).strip())

    @property
    def has_ended(self) -> bool:
        return self._process.stdout is None or self._process.stdout.closed

    @contextlib.contextmanager
    def _stopping_on_exception(self) -> Iterator[None]:
        """Whatever interrupts it, the program has stopped its nodes and ended by then."""
        try:
            yield
        except BaseException:
            self._process.send_signal(signal.SIGTERM)
            # It may be waiting for room for its last result.
            if self._process.stdout:
                self._process.stdout.close()
            with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                self._process.wait(_STOPPING_SECONDS)
            self._process.kill()
            self._close_input()
            self._reap()
            raise
        finally:
            self._status_line.clear()

    def _close_input(self) -> None:
        with contextlib.suppress(OSError):
            self._input.shutdown(socket.SHUT_WR)
        self._input.close()

    def _reap(self) -> None:
        self._process.wait()
        self._errors.join()
        for stream in filter(None, (self._process.stdout, self._process.stderr)):
            stream.close()


@dataclass
class _StatusLine:
    """The latest of the lines that the program prints each second, redrawn in place."""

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
        print("\r" + text.ljust(self.width), end="", file=sys.stderr, flush=True)
        self.width = len(text)
