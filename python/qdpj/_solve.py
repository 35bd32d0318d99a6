"""Hands a problem to the program, and reads what it found."""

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
    """Starts a node for each party, waits for them to agree, and returns what they found.

    An infeasible problem or a lost node is a `status` of the result. Ctrl-C stops all nodes, and
    leaves a folder that `resume` carries on from. A time is in seconds, or text such as `"20ms"`.

    Args:
        problem: A `Problem`, or the path of a topology or a MATPOWER case.
        on: Where the nodes run: `"processes"` (the default), `"sim"` in one process, `"docker"`,
            `"ssh"` or `"slurm"`. All give the same bits.
        method: `"qdpj"` (the default), or `"newton"` for fewer rounds. `"central"` and
            `"central-quantized"` are the paper's baselines.
        consensus: `"dfqac"` (the default), `"tree"` for the fewest bytes, or `"dfqac-plain"`.
        verify: Also solve centrally, and trace the true error.
        out: The run folder. The default is a new one under `runs/`.
        overwrite: Replace an earlier run in `out`.
        progress: Show a long solve's progress. The default is to, in a notebook or a terminal.
        tolerance: The relative residual at which to stop; 1e-6.
        max_iterations: When to give up; 100,000.
        iterations: Do exactly this many, with no stopping test.
        rho: A fixed penalty, which selects the paper's iteration.
        delta: A fixed quantization step.
        gamma: The damping of the multipliers, with a fixed `rho`.
        tau: The proximal weight, with a fixed `rho`.
        seed: Of generated graphs, and of the routes of pieces.
        graph: In place of the problem's, in any form that `Problem` takes.
        undirected: Make two links of each edge.
        latency: Delay every message by this time.
        jitter: Vary each delay by up to this time.
        rate: Limit every link, in bits a second or as in `"250kbit"`.
        model: What a MATPOWER case stands for: `"dispatch"` or `"dc-opf"`.
        ignore_angle_limits: Leave ANGMIN and ANGMAX out of a DC-OPF.
        command_timeout: How long a node's `command` or `prox` may take for one step.
        hosts: The machines for `"ssh"`: a list, or a file with one a line.
        ssh_args: Further arguments of ssh.
        slurm_args: The arguments of salloc.
        node_binary: The node to copy to machines that differ from this one.
        image: A Docker image whose entry point is qdpj.
        insecure: Use no TLS beyond loopback either, for measuring.
        discover: Let the nodes survey the graph themselves.
        timeout: How long a peer may be silent.
        checkpoint_interval: The least time between checkpoints.
        max_restarts: How often a node that was killed is started again.
        on_loss: `"fail"` (the default), or `"drop"` to go on without a node that is lost for good.
        log_format: `"text"` or `"json"`, for the nodes' logs.
        metrics_port: The first of the ports on which the nodes serve Prometheus metrics.

    Raises:
        InputError: The problem or an option is bad. Nothing was started.
    """
    with _handover.prepare(problem, options) as handover:
        arguments = ["run", *handover.arguments]
        calls = handover.functions.begin_solve()
        result = _result_of(arguments, handover.folder, handover.progress, handover.translate)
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
    """Carries on an interrupted run. The options are those of `solve`, and replace the run's."""
    path = FilePath(folder).absolute()
    options = _options.to_arguments({"on": on, "hosts": hosts, "timeout": timeout})
    return _result_of(["resume", *options, str(path)], path, progress, str)


def _result_of(
    arguments: list[str], folder: FilePath, progress: bool | None, translate: Callable[[str], str]
) -> Result:
    try:
        ending = _program.Program([*arguments, "--json"], progress).finish()
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "add_note") and can_resume(folder):
            interrupt.add_note(f"To carry on: qdpj.resume({str(folder)!r})")
        raise
    try:
        content = json.loads(ending.output)
    except ValueError:
        raise _handover.explain(ending, folder, translate) from None
    return _handover.present(Result(content, folder), translate)
