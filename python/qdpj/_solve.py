"""The functions `solve` and `resume`, which run the program once and return its result."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from pathlib import Path as FilePath
from typing import TYPE_CHECKING

from . import _handover, _options, _program
from ._functions import can_resume
from ._node import Duration, Path
from ._problem import Problem
from ._result import Result

if TYPE_CHECKING:
    from typing import Unpack


def solve(problem: Problem | Path, **options: Unpack[_options.Options]) -> Result:
    """Solves a problem: starts the nodes, waits until they agree, and returns what they found.

    >>> result = qdpj.solve(problem, tolerance=1e-8, latency="1ms")
    >>> print(result.status, result.x["coal"].round())
    converged [221.]

    Every run writes a folder with its result and a `report.html`. An infeasible problem or a lost
    node raises no exception, so check the result's `status`. Ctrl-C stops all nodes, and `resume`
    can continue from the folder.

    All options are optional. A time is a number of seconds, or text such as `"20ms"`.

    Args:
        problem: A `Problem`, or the path of a topology file or a MATPOWER case.
        on: Where the nodes run. `"processes"` (the default) starts a process for each node on this
            machine, and `"sim"` simulates all nodes in one process. The others are `"docker"`,
            `"ssh"` and `"slurm"`.
        method: The method. `"qdpj"` (the default) is QDPJ-ADMM, and `"newton"` often needs fewer
            rounds of messages. `"central"` and `"central-quantized"` are the paper's baselines.
        consensus: The protocol by which the nodes agree on averages. `"dfqac"` is the default,
            `"tree"` sends the fewest bytes, and `"dfqac-plain"` is the paper's Algorithm 2.
        verify: Also solves the problem centrally, and records the true error of every iteration.
        out: The run folder. The default is a new folder under `runs/`.
        overwrite: Allows an earlier run in `out` to be replaced.
        progress: Shows the progress of a long solve. This is the default in a notebook or a
            terminal.
        tolerance: The relative residual at which the solve stops. The default is 1e-6.
        max_iterations: The number of iterations after which to give up. The default is 100,000.
        iterations: Runs exactly this many iterations, with no stopping test.
        rho: A fixed penalty ρ, which selects the paper's Algorithm 1. By default the method tunes
            itself.
        delta: A fixed quantization level Δ. By default it adapts as the solve converges.
        gamma: The paper's damping γ of the multipliers' update, for a fixed `rho`.
        tau: The paper's proximal parameter τ, for a fixed `rho`.
        seed: The seed of generated graphs, and of the protocol's random choices.
        graph: A graph that replaces the problem's own, in any form that `Problem` takes.
        undirected: Makes each edge of the graph a link in both directions.
        latency: Delays every message by this time.
        jitter: Varies each delay at random by up to this time.
        rate: Limits every link to this rate, in bits per second or as text such as `"250kbit"`.
        model: The problem to make of a MATPOWER case, which is `"dispatch"` or `"dc-opf"`.
        ignore_angle_limits: Leaves a case's limits ANGMIN and ANGMAX out of a DC-OPF.
        command_timeout: How long a node's `command` or `prox` may take for one step.
        hosts: The machines for `on="ssh"`, as a list or as a file with one machine per line.
        ssh_args: Further arguments for `ssh`.
        slurm_args: The arguments for Slurm's `salloc`.
        node_binary: The node program to copy to machines that cannot run this machine's.
        image: A Docker image whose entry point is qdpj, for `on="docker"`.
        insecure: Turns TLS off between machines too, for example to measure its cost.
        discover: Makes the nodes find the graph's diameter and their trees themselves.
        timeout: How long a neighbour may be silent before its link counts as broken.
        checkpoint_interval: The least time between two checkpoints.
        max_restarts: How often a node that was killed is started again.
        on_loss: What happens when a node is lost for good. `"fail"` (the default) ends the run, and
            `"drop"` goes on without that node.
        log_format: The format of the nodes' logs, which is `"text"` or `"json"`.
        metrics_port: The first of the ports on which the nodes serve Prometheus metrics.

    Returns:
        The run's `Result`.

    Raises:
        InputError: The problem or an option is not valid. Nothing was started.
    """
    with _handover.prepare(problem, options) as handover:
        arguments = ["run", *handover.arguments]
        calls = handover.functions.begin_solve()
        result = _result_of(arguments, handover.folder, handover.progress, handover.translate)
        # If a user's function failed, its own exception says more than the failed result.
        calls.raise_failure()
    result.warnings[:0] = handover.warnings
    return result


def resume(
    folder: Path,
    *,
    on: str | None = None,
    hosts: Path | Sequence[str] | None = None,
    timeout: Duration | None = None,
    progress: bool | None = None,
) -> Result:
    """Continues an interrupted run from its last checkpoint, and returns its `Result`.

    >>> result = qdpj.resume("runs/problem-20260301-120000")  # doctest: +SKIP

    A run whose nodes have a `prox` function cannot be resumed. To continue a live network, give its
    folder to `live` instead.

    Args:
        folder: The run folder.
        on: Where the nodes run from now on, as in `solve`. The default is where they ran before.
        hosts: Other machines for `on="ssh"`.
        timeout: Another limit on how long a neighbour may be silent.
        progress: Shows the progress, as in `solve`.

    Raises:
        InputError: The folder holds no run that can be continued, or an option is not valid.
    """
    path = FilePath(folder).absolute()
    options = _options.to_arguments({"on": on, "hosts": hosts, "timeout": timeout})
    return _result_of(["resume", *options, str(path)], path, progress, str)


def _result_of(
    arguments: list[str], folder: FilePath, progress: bool | None, translate: Callable[[str], str]
) -> Result:
    """Runs the program to its end, and returns its result or raises its error."""
    try:
        ending = _program.Program([*arguments, "--json"], progress).finish()
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "add_note") and can_resume(folder):
            interrupt.add_note(f"To carry on: qdpj.resume({str(folder)!r})")
        raise
    try:
        # Even a failed run prints a result, so only the lack of one is an exception.
        content = json.loads(ending.output)
    except ValueError:
        raise _handover.explain(ending, folder, translate) from None
    return _handover.present(Result(content, folder), translate)
