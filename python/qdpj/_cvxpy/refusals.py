"""Names what keeps a CVXPY problem from being solved on nodes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import cvxpy as cp
from cvxpy.atoms import PSD_ATOMS
from cvxpy.constraints import PSD, Equality, FiniteSet, Inequality, NonNeg, NonPos, Zero

from .._errors import InputError
from . import parts
from .compiled import Compiled

_LONGEST_QUOTE = 200
_MOST_NAMED = 3


def _quote(item: object) -> str:
    text = " ".join(str(item).split())
    return f"`{text}`" if len(text) <= _LONGEST_QUOTE else f"`{text[:_LONGEST_QUOTE]}…`"


def checked_coupling(problem: cp.Problem, coupling: object) -> list[cp.Constraint]:
    """Each shared constraint once, from any nesting of lists."""
    known = {constraint.id for constraint in problem.constraints}
    shared = {}
    for index, constraint in enumerate(_flattened(coupling)):
        if not isinstance(constraint, cp.Constraint):
            fault = "is no constraint; give CVXPY's, as in `sum(x) == demand`"
        elif constraint.id not in known:
            fault = "is not among the problem's constraints; give the same object to both"
        elif not _is_affine(constraint):
            fault = (
                "is not a real, affine equality or inequality; let each party bound its part by a "
                "variable of its own, and share the sum of those"
            )
        else:
            shared[constraint.id] = constraint
            continue
        raise InputError(f"`coupling[{index}]`, {_quote(constraint)}, {fault}")
    if not shared:
        raise InputError("`coupling` is empty; give the constraints that the nodes share")
    return list(shared.values())


def _flattened(items: object) -> Iterator[object]:
    if isinstance(items, Iterable) and not isinstance(items, str | cp.Expression):
        for item in items:
            yield from _flattened(item)
    else:
        yield items


def _is_affine(constraint: cp.Constraint) -> bool:
    is_linear = isinstance(constraint, Equality | Inequality | Zero | NonNeg | NonPos)
    return is_linear and constraint.expr.is_affine() and constraint.expr.is_real()


def refuse_integers(problem: cp.Problem) -> None:
    for variable in problem.variables():
        for kind in ("boolean", "integer"):
            if variable.attributes[kind]:
                raise InputError(
                    f"the variable {_quote(variable.name())} is {kind}, but qdpj has no integer "
                    "variables; relax it to its bounds, or fix it"
                )


def unsupported(problem: cp.Problem, error: Exception) -> InputError:
    """Why CVXPY found no way to state the problem in a node's terms."""
    pending = [problem.objective, *problem.constraints]
    while pending:
        item = pending.pop()
        if isinstance(item, cp.Expression) and item.is_constant():
            continue
        if isinstance(item, FiniteSet):
            return InputError(f"{_quote(item)} needs integer variables, which qdpj lacks; relax it")
        is_definite = isinstance(item, cp.Variable) and (item.is_psd() or item.is_nsd())
        if is_definite or isinstance(item, PSD) or type(item) in PSD_ATOMS:
            return InputError(
                f"{_quote(item)} needs a semidefinite cone, which qdpj lacks; state it in "
                "second-order, exponential or power cones"
            )
        pending += item.args
    return InputError(f"qdpj has no semidefinite cones or integer variables. CVXPY says: {error}")


@dataclass
class _Tie:
    """A term or a local constraint, with a constraint that ties the same entries together."""

    description: str
    constraint: cp.Constraint
    reach: tuple[int, bool]


def one_node(
    problem: cp.Problem, coupling: Sequence[cp.Constraint], axis: int | None
) -> InputError:
    """Leaves out the ties of the widest reach, until the rest falls apart."""
    ties = sorted(_ties(problem, coupling), key=lambda tie: tie.reach, reverse=True)
    # It keeps every variable in the problem.
    objective = cp.Minimize(
        sum(cp.sum(cp.real(x) if x.is_complex() else x) for x in problem.variables())
    )

    def falls_apart(rest: list[_Tie], axis: int | None = axis) -> bool:
        loosened = cp.Problem(objective, [*coupling, *(tie.constraint for tie in rest)])
        return len(parts.find(Compiled(loosened, coupling), axis).names) > 1

    if not falls_apart([]):
        return InputError(
            "the problem makes a single node, since the coupling alone ties its variables "
            "together; give each party a variable, and apply `cumsum` to each, not to their sum"
        )
    # Bisection finds a tie that is enough, together with the narrower ones.
    enough, too_few = 0, len(ties)
    while too_few - enough > 1:
        middle = (enough + too_few) // 2
        enough, too_few = (enough, middle) if falls_apart(ties[middle:]) else (middle, too_few)
    others = ", ".join(tie.description for tie in ties[:enough][:_MOST_NAMED])
    remedy = (
        "list a shared constraint in `coupling`, and give a shared term a variable of its own "
        "that a shared equality defines"
    )
    has_entries = any(variable.ndim for variable in problem.variables())
    if axis is None and has_entries and falls_apart(ties, 0):
        remedy = f"if their entries are the parties, give `axis=0`. Else {remedy}"
    more = f", as may {others}" if others else ""
    return InputError(
        f"{ties[enough].description} ties all variables into one node{more}; {remedy}"
    )


def _ties(problem: cp.Problem, coupling: Sequence[cp.Constraint]) -> Iterator[_Tie]:
    for term in _terms(problem.objective.expr):
        bound = term <= 0 if term.is_convex() else term >= 0
        yield _Tie(f"the term {_quote(term)}", bound, _reach(term))
    shared = {constraint.id for constraint in coupling}
    for constraint in problem.constraints:
        if constraint.id not in shared:
            yield _Tie(f"the constraint {_quote(constraint)}", constraint, _reach(constraint))


def _reach(item: cp.Expression | cp.Constraint) -> tuple[int, bool]:
    return len(item.variables()), item.size == 1


def _terms(expression: cp.Expression) -> Iterator[cp.Expression]:
    """The outermost expressions that are not affine."""
    if expression.is_affine():
        return
    if expression.is_atom_convex() and expression.is_atom_concave():
        for argument in expression.args:
            yield from _terms(argument)
    else:
        yield expression
