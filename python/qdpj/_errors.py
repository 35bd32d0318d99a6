"""The one exception of this package, and what its messages share."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

# The modules that may stand between the user's code and a warning.
_CALLERS = ("qdpj", "contextlib", "cvxpy", "dataclasses")


class InputError(ValueError):
    """A problem or an option cannot be used. The text names the place and the remedy."""


def warn(message: str) -> None:
    """Issues a warning at the user's own line, however deep in this package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _CALLERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word."""
    choices = list(known)
    if near := get_close_matches(word, choices, n=1):
        return f"did you mean {near[0]!r}?"
    return "use one of: " + ", ".join(choices[:20]) + (", …" if len(choices) > 20 else "")
