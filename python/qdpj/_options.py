"""The options of `qdpj run`, as keyword arguments."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypedDict

from ._errors import InputError, suggest
from ._graph import Graph
from ._lists import listed
from ._node import Duration, Path
from ._values import with_unit


class Options(TypedDict, total=False):
    """The keyword arguments of `solve`, which explains them."""

    on: Literal["processes", "sim", "docker", "ssh", "slurm"]
    out: Path
    overwrite: bool
    verify: bool
    progress: bool
    graph: Graph
    undirected: bool
    model: Literal["dispatch", "dc-opf"]
    ignore_angle_limits: bool
    command_timeout: Duration
    method: Literal["qdpj", "newton", "central", "central-quantized"]
    consensus: Literal["dfqac", "tree", "dfqac-plain"]
    rho: float | Literal["auto"]
    delta: float | Literal["auto"]
    gamma: float
    tau: float
    tolerance: float
    max_iterations: int
    iterations: int
    seed: int
    latency: Duration
    jitter: Duration
    rate: float | str
    hosts: Path | Sequence[str]
    insecure: bool
    discover: bool
    timeout: Duration
    checkpoint_interval: Duration
    image: str
    max_restarts: int
    on_loss: Literal["fail", "drop"]
    node_binary: Path
    ssh_args: str | Sequence[str]
    slurm_args: str | Sequence[str]
    log_format: Literal["text", "json"]
    metrics_port: int


_KNOWN = Options.__annotations__


def to_arguments(options: Mapping[str, object]) -> list[str]:
    """Returns the program's flags for these options. `None` and a false switch give no flag."""
    arguments = []
    for key, value in options.items():
        if key not in _KNOWN:
            raise InputError(f"there is no option `{key}`; {suggest(key, _KNOWN)}")
        if value is None:
            continue
        flag = "--" + key.replace("_", "-")
        if _KNOWN[key] is not bool:
            # With `=`, a value that starts with a dash is not taken for another flag.
            arguments.append(f"{flag}={_word(key, value)}")
        elif value not in (True, False):
            raise InputError(f"`{key}` is {value!r}; give True or False")
        elif value:
            arguments.append(flag)
    return arguments


def _word(key: str, value: object) -> str:
    """Returns an option's value as one word of the command line."""
    value = with_unit(key, value)
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        words = [str(word) for word in listed(key, value)]
        return ",".join(words) if key == "hosts" else shlex.join(words)
    # People write a count as `1e5`, which is a float in Python.
    if isinstance(value, float) and value.is_integer() and _KNOWN[key] is int:
        return str(int(value))
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def in_own_words(message: str) -> str:
    """Rewrites one of the program's messages to name keyword arguments instead of flags."""

    def keyword(found: re.Match[str]) -> str:
        key = found[2].replace("-", "_")
        return f"`{key}`" if key in _KNOWN else found[0]

    # The hint to try `--help` makes no sense in Python.
    message = message.partition("\n\nFor more information, try")[0]
    # A flag stands either bare, or in quotes with its placeholder, as in `'--rho <RHO>'`.
    return re.sub(r"(?<!\S)(')?--([a-z-]+)(?(1)(?: <\w+>)?')", keyword, message)
