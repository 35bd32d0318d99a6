"""The package's exception, and helpers for its warnings and messages."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

# These modules may stand between the user's code and a warning on the call stack.
_CALLERS = ("qdpj", "contextlib", "cvxpy", "dataclasses")


class InputError(ValueError):
    """A problem, an option or a change cannot be used.

    The message names the node or the argument that is at fault, and says how to correct it. A
    problem that is valid but has no solution raises nothing: its result has the status `infeasible`
    or `unbounded`.
    """


def warn(message: str) -> None:
    """Issues a warning at the user's own line, however deep in this package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _CALLERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns the remedy for an unknown word: a similar known word, or else the list of them."""
    choices = list(known)
    if near := get_close_matches(word, choices, n=1):
        return f"did you mean {near[0]!r}?"
    return "use one of: " + ", ".join(choices[:20]) + (", …" if len(choices) > 20 else "")
