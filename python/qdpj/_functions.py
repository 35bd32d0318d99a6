"""Serves the nodes' `prox` functions, which stay in this interpreter with their data.

A node is another process, and can only call a program as its black-box cost. So each function is
given to its node as the command `_relay.py`. The relay connects to a Unix socket on which this
module listens, and forwards each request and answer as a line of JSON.
"""

import contextlib
import json
import os
import re
import socket
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ._errors import InputError
from ._node import Node, Prox

_RELAY = str(Path(__file__).with_name("_relay.py"))
_LOCAL_BACKENDS = (None, "processes", "sim")


@dataclass
class Calls:
    """Records the first exception that a function raises during one solve."""

    failure: BaseException | None = None

    def raise_failure(self) -> None:
        """Raises the first exception of a function, if there was one."""
        if self.failure is not None:
            raise self.failure


class Functions:
    """Serves the functions of one problem, until it is closed.

    Its socket is in `folder`, which must be private, since whoever connects can call the functions.
    """

    def __init__(self, folder: Path, backend: object) -> None:
        self._backend = backend
        self._calls = Calls()
        self._served: list[tuple[str, Prox]] = []
        self._address = folder / "s"
        self._listener = socket.socket(socket.AF_UNIX)
        self._owner = os.getpid()
        # The user's functions need not be thread-safe, so they are called one at a time.
        self._turn = threading.Lock()

    def relay(self, node: Node) -> list[str] | None:
        """Registers a node's function, and returns the command that stands in for it.

        Returns `None` if the node has no function.
        """
        if node.prox is None:
            return None
        self._served.append((node.name, _checked(node, node.prox, self._backend)))
        # A problem without functions needs no socket file and no thread.
        if len(self._served) == 1:
            self._listen()
        # The options -I and -S isolate the relay from the user's environment and packages.
        return [sys.executable, "-I", "-S", _RELAY, str(self._address), str(len(self._served) - 1)]

    def begin_solve(self) -> Calls:
        """Starts a new record of failures.

        A late failure from an earlier solve is not part of it.
        """
        self._calls = Calls()
        return self._calls

    def translate(self, message: str) -> str:
        """Rewrites one of the program's messages to speak of `prox` instead of its relay."""
        message = re.sub(r"the program `[^`]*_relay\.py[^`]*`", "`prox`", message)
        return re.sub(r"(`prox` gave no answer[^;]*);.*", r"\1; raise `command_timeout`", message)

    def close(self) -> None:
        # A shutdown holds for all copies of a socket, so a forked child would end its parent's.
        if os.getpid() == self._owner:
            with contextlib.suppress(OSError):
                self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _listen(self) -> None:
        # A socket's path may have only 107 bytes. A path through /proc is short, however long
        # TMPDIR is.
        folder = os.open(self._address.parent, os.O_PATH)
        try:
            self._listener.bind(f"/proc/self/fd/{folder}/{self._address.name}")
        finally:
            os.close(folder)
        self._listener.settimeout(None)  # whatever `socket.setdefaulttimeout` was given
        self._listener.listen(socket.SOMAXCONN)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                connection.settimeout(None)
                # Each relay stays connected between its requests, so each needs a thread of its
                # own.
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        # A relay that is cut off in mid-line belongs to a node that is ending, so that is no error.
        with contextlib.suppress(OSError, ValueError), connection, connection.makefile() as lines:
            # A relay's first line says which function it stands for.
            name, prox = self._served[int(lines.readline())]
            for line in lines:
                answer = self._answer(name, prox, json.loads(line))
                connection.sendall(json.dumps(answer).encode() + b"\n")

    def _answer(self, name: str, prox: Prox, request: dict[str, list[float]]) -> dict[str, object]:
        # The record is fetched before waiting for the lock, since the solve may be over by then.
        calls = self._calls
        center, weights = (np.array(request[key], dtype=float) for key in ("center", "weights"))
        with self._turn:
            try:
                return _checked_step(name, prox(center, weights), len(weights))
            except BaseException as error:
                # The node only gets a text. The exception itself is kept, and raised in the user's
                # thread once the solve has ended.
                if hasattr(error, "add_note") and not isinstance(error, InputError):
                    error.add_note(f"in `prox` of node {name!r}")
                if calls.failure is None:
                    calls.failure = error
                return {"error": repr(error)}


def can_resume(folder: Path) -> bool:
    """Whether a run has begun in this folder, and needs no function of this interpreter."""
    with contextlib.suppress(OSError):
        return _RELAY.encode() not in (folder / "topology.toml").read_bytes()
    return False


def _checked(node: Node, prox: Prox, backend: object) -> Prox:
    if not callable(prox):
        problem = "is no function; give one of (center, weights) that returns (x, value)"
    elif node.command is not None:
        problem = "cannot stand beside `command`; keep one of them"
    elif backend not in _LOCAL_BACKENDS:
        problem = (
            f"runs in this interpreter, which nodes on {backend!r} cannot reach; state the cost "
            "in terms or in CVXPY, or put it in a program and give that as `command`"
        )
    else:
        return prox
    raise InputError(f"node {node.name!r}: `prox` {problem}")


def _checked_step(name: str, step: object, variables: int) -> dict[str, object]:
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(step, tuple) and len(step) == 2:
            x = np.asarray(step[0], dtype=float).ravel()
            value = np.asarray(step[1], dtype=float).item()
            if len(x) == variables and np.isfinite([*x, value]).all():
                return {"x": x.tolist(), "value": value}
    raise InputError(
        f"node {name!r}: `prox` returned {step!r:.80}; return a tuple of x, as {variables} finite "
        "number(s), and the cost at x"
    )
