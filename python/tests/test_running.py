"""Functions as costs, progress, Ctrl-C, and other machines."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import qdpj
from pytest import approx


@pytest.mark.parametrize(("on", "method"), [("processes", "qdpj"), ("sim", "newton")])
def test_a_closure_stands_in_for_terms(dispatch, on, method):
    curvature, slope = 0.5, 20

    def gas(center, weights):
        x = np.clip((weights * center - slope) / (curvature + weights), 0, 100)
        return x, curvature / 2 * x**2 + slope * x

    dispatch.nodes[1] = qdpj.Node("gas", prox=gas)
    result = qdpj.solve(dispatch, on=on, method=method)
    assert result.x["gas"] == approx(55, rel=1e-5)
    assert result.objective == approx(3612.5, rel=1e-6)


def test_a_function_that_fails_raises_its_own_exception(dispatch):
    dispatch.nodes[1].prox = lambda center, weights: 1 / 0
    with pytest.raises(ZeroDivisionError, match="in `prox` of node 'gas'"):
        qdpj.solve(dispatch)
    dispatch.nodes[1].prox = lambda center, weights: center
    with pytest.raises(qdpj.InputError, match="node 'gas': `prox` returned"):
        qdpj.solve(dispatch)


def test_a_slow_function_fails_the_run_under_its_own_name(dispatch):
    dispatch.nodes[1].prox = lambda center, weights: (time.sleep(2) or center, 0)
    result = qdpj.solve(dispatch, on="sim", command_timeout=0.5)
    assert result.status == "failed" and "`prox` gave no answer" in result.message
    assert "relay" not in result.message


def test_a_function_cannot_leave_its_interpreter(dispatch):
    dispatch.nodes[1].prox = lambda center, weights: (center, 0)
    with pytest.raises(qdpj.InputError, match="node 'gas': `prox` runs in this interpreter"):
        qdpj.solve(dispatch, on="docker")
    with pytest.raises(qdpj.InputError, match="node 'gas': `prox` .* cannot be saved"):
        dispatch.save("problem.toml")


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def start_slow_run(dispatch):
    """Starts a run, waits for its progress, and returns its interpreter and its nodes' ids."""
    file = dispatch.save("problem.toml")
    options = "out='run', latency=0.01, iterations=100, consensus='tree', progress=True"
    code = f"import qdpj; qdpj.solve('{file}', {options})"
    with open("errors", "w") as errors:
        python = subprocess.Popen(
            [sys.executable, "-c", code],
            stderr=errors,
            process_group=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    deadline = time.monotonic() + 60
    while "iterations/s" not in Path("errors").read_text():
        assert time.monotonic() < deadline and python.poll() is None
        time.sleep(0.02)
    logs = "".join(log.read_text() for log in Path("run/logs").iterdir())
    pids = set(re.findall(r" pid=(\d+)", logs))
    assert len(pids) == 3 and all(map(is_running, pids))
    return python, pids


def test_no_node_outlives_a_killed_interpreter(dispatch):
    python, pids = start_slow_run(dispatch)
    python.kill()
    python.wait()
    deadline = time.monotonic() + 60
    while any(map(is_running, pids)) or not Path("run/result.json").exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert qdpj.load("run").status == "interrupted"


@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["to Python", "from a terminal"])
def test_ctrl_c_leaves_no_node_and_the_run_resumes(dispatch, send):
    # A step under a cone starts from the last one's multipliers, which the checkpoint must hold.
    limit = {"kind": "second_order", "matrix": [[0], [1], [0]], "offset": [40, 0, 20]}
    dispatch.nodes[0].cones = limit
    python, pids = start_slow_run(dispatch)
    send(python.pid, signal.SIGINT)
    assert python.wait(60) == -signal.SIGINT
    assert not any(map(is_running, pids))
    assert "To carry on: qdpj.resume(" in Path("errors").read_text()
    assert qdpj.load("run").status == "interrupted"
    unbroken = qdpj.solve(dispatch, on="sim", iterations=100)
    assert qdpj.resume("run").x == unbroken.x


SOLVE_MODEL = """
import sys, numpy, qdpj, models
problem, coupling = getattr(models, sys.argv[1])(numpy.random.default_rng(0))
lab = {"hosts": ["lab1", "lab2", "lab3"], "ssh_args": ["-F", "ssh_config"]}
result = qdpj.solve_cvxpy(problem, coupling, on=sys.argv[2], **lab if sys.argv[2] == "ssh" else {})
items = problem.variables() + coupling[0].dual_variables
print(problem.status, [numpy.array(item.value).tobytes() for item in items])
print(sorted({node["host"] for node in result.nodes}, key=str), file=sys.stderr)
"""


@pytest.mark.deployed
@pytest.mark.parametrize("model", ["inverters", "radio"])
def test_a_cvxpy_model_has_the_same_bits_on_docker_and_over_ssh(root, model):
    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(root / "python/tests")}
        ended = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=240
        )
        assert ended.returncode == 0, ended.stderr
        return ended

    solve = [sys.executable, "-c", SOLVE_MODEL, model]
    expected = run(*solve, "sim").stdout
    assert expected.startswith("optimal ")
    assert run(*solve, "docker").stdout == expected
    lab = ["sh", root / "launcher/tests/scripts/lab.sh"]
    try:
        subprocess.run([*lab, "up", "ssh"], check=True)
        ended = run(*lab, "on", "hub", *solve, "ssh")
    finally:
        subprocess.run([*lab, "down"], check=True)
    assert ended.stdout == expected and "['lab1', 'lab2', 'lab3']" in ended.stderr
