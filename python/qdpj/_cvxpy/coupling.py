"""Collects and checks the shared constraints, from any nesting of lists and dictionaries."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from .._errors import InputError
from .._labels import indexes, is_default
from .._lists import listed
from . import quotes

# The path to an item in nested collections. Each step is a key or an index, with a flag that is
# true for a key.
_Keys = tuple[tuple[object, bool], ...]

_UNKNOWN = "is not among the problem's constraints; give the same object to both"
# These limits are not affine as written, but are equivalent to affine rows. The keys are the names
# of their outermost atoms.
_AS_ROWS = {
    "abs": "`abs(e) <= b` as `e <= b` and `-e <= b`",
    "norm_inf": "`norm_inf(e) <= b` as `e <= b` and `-e <= b`",
    "max": "`max(e) <= b` as `e <= b`",
    "maximum": "`maximum(e, f) <= b` as `e <= b` and `f <= b`",
    "min": "`min(e) >= b` as `e >= b`",
    "minimum": "`minimum(e, f) >= b` as `e >= b` and `f >= b`",
}


@dataclass
class Shared:
    """A constraint that the nodes share."""

    constraint: cp.Constraint
    name: str
    """What its rows are called in messages and reports."""


def read(problem: cp.Problem, coupling: object) -> list[Shared]:
    """Returns each shared constraint once, with a name."""
    given = list(_flattened(coupling, ()))
    if not given:
        raise InputError("`coupling` is empty; give the constraints that the nodes share")
    known = {constraint.id for constraint in problem.constraints}
    shared: dict[int, Shared] = {}
    for index, (keys, item) in enumerate(given):
        # A sum over no parties is the number 0, so its constraint is plain True or False.
        if isinstance(item, bool | np.bool_):
            fault = None if item or _has_false(problem) else _UNKNOWN
        elif not (fault := _fault(item, known)):
            name = getattr(item, "label", None) or _name(keys) or f"coupling[{index}]"
            # A constraint that is given twice keeps its first name, and gets its rows once.
            shared.setdefault(item.id, Shared(item, name))
        if fault:
            place = "".join(f"[{key!r}]" for key, _ in keys) if _name(keys) else f"[{index}]"
            raise InputError(f"`coupling{place}`, {quotes.quote(item)}, {fault}")
    # The nodes need a row even if they happen to share nothing.
    return list(shared.values()) or [Shared(cp.Constant(0) <= 1, "coupling")]


def _flattened(items: Any, keys: _Keys) -> Iterator[tuple[_Keys, Any]]:  # noqa: ANN401
    # A Series with labels of its own names its constraints, as a dictionary does.
    if isinstance(items, Mapping) or (len(indexes(items)) == 1 and not is_default(items.index)):
        for key, item in items.items():
            yield from _flattened(item, (*keys, (key, True)))
    elif isinstance(items, Iterable) and not isinstance(items, str | cp.Expression):
        for place, item in enumerate(listed("coupling", items)):
            yield from _flattened(item, (*keys, (place, False)))
    else:
        yield keys, items


def _name(keys: _Keys) -> str:
    """Names a constraint by its path, as `west` or `west[2]`.

    The name is empty if no dictionary holds the constraint.
    """
    for start, (key, is_name) in enumerate(keys):
        if is_name:
            return str(key) + "".join(f"[{inner}]" for inner, _ in keys[start + 1 :])
    return ""


def _has_false(problem: cp.Problem) -> bool:
    """Whether the problem has a constant constraint that does not hold."""
    constant = (one for one in problem.constraints if not one.variables() and not one.parameters())
    return not all(constraint.value() for constraint in constant)


def _fault(item: Any, known: set[int]) -> str | None:  # noqa: ANN401
    """Says why an item cannot be a shared constraint, or returns `None` if it can."""
    if not isinstance(item, cp.Constraint):
        return "is no constraint; give CVXPY's, as in `sum(x) == demand`"
    if item.id not in known:
        return _UNKNOWN
    is_linear = isinstance(item, Equality | Inequality | Zero | NonNeg | NonPos)
    if is_linear and item.expr.is_affine() and item.expr.is_real():
        return None
    return f"is not a real, affine equality or inequality{_cause(item, is_linear)}"


def _cause(constraint: cp.Constraint, is_linear: bool) -> str:
    """Says why a constraint is not affine, with a remedy that keeps the model's feasible set."""
    by_variable = (
        "give the sum over the parties a variable of its own, share the equality that defines it, "
        "and keep this constraint on that variable out of `coupling`"
    )
    if not is_linear:
        return f", but a cone; {by_variable}"
    if constraint.expr.is_affine():
        return ", but complex; share its `real` and its `imag` part"
    terms = list(quotes.curved_terms(constraint.expr))
    cause = f", because of {quotes.quote(terms[0])}"
    if not constraint.is_dcp():
        return (
            f"{cause}. It is not convex by CVXPY's rules either; state it as an inequality that is"
        )
    # The simple remedy needs the atom to be a whole side, unlike in `sum(abs(e)) <= b`.
    is_limit = len(terms) == 1 and any(side is terms[0] for side in constraint.args)
    rows = _AS_ROWS.get(type(terms[0]).__name__)
    if is_limit and rows and all(part.is_affine() and part.is_real() for part in terms[0].args):
        return f"{cause}; state {rows}, and share those rows"
    return (
        f"{cause}. If such a term is one party's, let that party bound it by a variable of its "
        f"own, and share the sum of those. If it spans several parties, {by_variable}"
    )
