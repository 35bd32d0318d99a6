"""The pieces of a model that a refusal points at."""

from collections.abc import Iterator

import cvxpy as cp

_LONGEST_QUOTE = 200


def quote(item: object) -> str:
    text = " ".join(str(item).split())
    return f"`{text}`" if len(text) <= _LONGEST_QUOTE else f"`{text[:_LONGEST_QUOTE]}…`"


def curved_terms(expression: cp.Expression) -> Iterator[cp.Expression]:
    """The outermost expressions that are not affine."""
    if expression.is_affine():
        return
    is_atom = isinstance(expression, cp.atoms.atom.Atom)
    if is_atom and expression.is_atom_convex() and expression.is_atom_concave():
        for argument in expression.args:
            yield from curved_terms(argument)
    else:
        yield expression
