"""Picks out and quotes the pieces of a model that an error message points at."""

from collections.abc import Iterator

import cvxpy as cp

_LONGEST_QUOTE = 200


def quote(item: object) -> str:
    text = " ".join(str(item).split())
    return f"`{text}`" if len(text) <= _LONGEST_QUOTE else f"`{text[:_LONGEST_QUOTE]}…`"


def curved_terms(expression: cp.Expression) -> Iterator[cp.Expression]:
    """Yields the terms that make an expression non-affine."""
    if expression.is_affine():
        return
    is_atom = isinstance(expression, cp.atoms.atom.Atom)
    # An atom that is both convex and concave, such as a sum, is affine itself.
    if is_atom and expression.is_atom_convex() and expression.is_atom_concave():
        for argument in expression.args:
            yield from curved_terms(argument)
    else:
        yield expression
