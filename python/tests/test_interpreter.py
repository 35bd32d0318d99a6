"""Threads, forks, signals and settings of the interpreter that the package runs in."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import qdpj
from pytest import approx


def square(center, weights):
    x = center * weights / (weights + 1)
    return x, x @ x / 2


def halves(prox):
    return qdpj.Problem([qdpj.Node(name, prox=prox) for name in "ab"], equals=[8])


def test_each_thread_gets_the_answer_to_its_own_change():
    """The demands are long enough to go into files, and some threads' files are the same."""
    nodes = [qdpj.Node(name, quadratic=1) for name in "ab"]
    demands = [2, 4, 4, 6, 8, 8] * 4

    def half(demand):
        return network.solve(equals=[demand] * 40).x["a"][0]

    with qdpj.live(qdpj.Problem(nodes, equals=[1] * 40), on="sim") as network:
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(half, demands)) == approx([d / 2 for d in demands], rel=1e-4)


FORKING = """
import os, sys, pytest, qdpj
from test_interpreter import halves, square

def fork_and(action):
    if not (child := os.fork()):
        action()
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0

def refused():
    with pytest.raises(RuntimeError, match="forked"):
        network.solve()

network = qdpj.live(halves(square), on="sim")
fork_and(lambda: None)
with network:
    for action in (lambda: None, network.close, refused):
        fork_and(action)
    print(round(network.solve(join=[qdpj.Node("c", prox=square)], equals=[9]).x["c"][0], 3))
"""


def test_a_forked_child_leaves_the_network_to_its_parent():
    Path("temporary").mkdir()
    paths = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "TMPDIR": str(Path("temporary").absolute())}
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", FORKING]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert (ended.stdout, ended.stderr) == ("3.0\n", "")
    assert not list(Path("temporary").iterdir())


def test_an_exception_that_comes_late_stays_with_its_solve():
    """The second node's call waits for the first's, and fails only in the next solve."""
    failures, is_next = [], threading.Event()

    def prox(center, weights):
        if not failures:
            return square(center, weights)
        if failures[-1] == "first":
            time.sleep(0.3)
        else:
            is_next.wait(2)
        raise KeyError(failures.pop())

    with qdpj.live(halves(prox)) as network:
        failures += ["second", "first"]
        with pytest.raises(KeyError, match="first"):
            network.solve(equals=[10])
        threading.Timer(0.2, is_next.set).start()
        assert network.solve(equals=[12]).x["a"] == approx(6, rel=1e-4)


def block_the_result(network):
    (network.folder / "result.json").mkdir()


def test_closing_tells_of_a_folder_that_could_not_be_written(dispatch):
    network = qdpj.live(dispatch, on="sim")
    block_the_result(network)
    with pytest.raises(RuntimeError, match="(?s)ended with status 4.*result.json"):
        network.close()
    network.close()

    with pytest.warns(UserWarning, match="ended with status 4"), pytest.raises(ZeroDivisionError):
        with qdpj.live(dispatch, on="sim") as network:
            block_the_result(network)
            raise ZeroDivisionError


@pytest.mark.parametrize("is_asked", [False, True])
def test_a_lost_node_is_told_of_once(dispatch, is_asked):
    network = qdpj.live(dispatch, max_restarts=0)
    log = (network.folder / "logs/oil.log").read_text()
    os.kill(int(log.split(" pid=")[1].split()[0]), signal.SIGKILL)
    deadline = time.monotonic() + 60
    while not (network.folder / "result.json").exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    if is_asked:
        assert network.solve().status == "failed"
        network.close()
    else:
        with pytest.raises(RuntimeError, match="(?s)ended with status 4.*oil"):
            network.close()


def test_a_function_is_served_under_a_long_temporary_folder(monkeypatch):
    folder = Path("long " * 40).absolute()
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    assert qdpj.solve(halves(square)).x["a"] == approx(4, rel=1e-4)


def test_a_function_outlasts_the_default_timeout_of_sockets():
    socket.setdefaulttimeout(0.01)
    try:
        with qdpj.live(halves(square), on="sim") as network:
            time.sleep(0.1)
            result = network.solve(join=[qdpj.Node("c", prox=square)], equals=[9])
    finally:
        socket.setdefaulttimeout(None)
    assert result.x["c"] == approx(3, rel=1e-4)


@pytest.mark.parametrize("start", [qdpj.solve, qdpj.live])
def test_ctrl_c_while_the_program_is_started_stops_it(dispatch, monkeypatch, start):
    started = []

    class Interrupted(subprocess.Popen):
        def __init__(self, *arguments, **keywords):
            super().__init__(*arguments, **keywords)
            started.append(self)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)

    monkeypatch.setattr(subprocess, "Popen", Interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            start(dispatch, latency=0.01, iterations=10_000)
        assert started[0].poll() is not None
    finally:
        signal.signal(signal.SIGINT, handler)
        started[0].kill()
