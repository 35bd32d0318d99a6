"""Explains why a CVXPY problem cannot be solved on nodes, by naming the term that is the cause."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cvxpy as cp
from cvxpy.atoms import PSD_ATOMS
from cvxpy.constraints import PSD, FiniteSet

from .._errors import InputError
from . import parts
from .compiled import Compiled
from .coupling import Shared
from .quotes import curved_terms, quote

_MOST_NAMED = 3
# Before CVXPY 1.9, its own list lacks `von_neumann_entr`.
_SEMIDEFINITE_ATOMS = (*PSD_ATOMS, cp.von_neumann_entr)


def refuse_integers(problem: cp.Problem) -> None:
    for variable in problem.variables():
        for kind in ("boolean", "integer"):
            if variable.attributes[kind]:
                raise InputError(
                    f"the variable {quote(variable.name())} is {kind}, but qdpj has no integer "
                    "variables; relax it to its bounds, or fix it"
                )


def unsupported(problem: cp.Problem, error: Exception) -> InputError:
    """Returns the error for a problem that CVXPY could not state in the cones that a node has."""
    pending = [problem.objective, *problem.constraints]
    while pending:
        item = pending.pop()
        # CVXPY evaluates a constant, so it needs no cone whatever atoms it has.
        if isinstance(item, cp.Expression) and item.is_constant():
            continue
        if isinstance(item, FiniteSet):
            return InputError(f"{quote(item)} needs integer variables, which qdpj lacks; relax it")
        is_definite = isinstance(item, cp.Variable) and (item.is_psd() or item.is_nsd())
        if is_definite or isinstance(item, PSD) or type(item) in _SEMIDEFINITE_ATOMS:
            return InputError(
                f"{quote(item)} needs a semidefinite cone, which qdpj lacks; state it in "
                "second-order, exponential or power cones"
            )
        pending += item.args
        # A perspective keeps its function apart from its `args`.
        if isinstance(item, cp.perspective):
            pending.append(item.f)
    return InputError(
        "CVXPY cannot state the problem in rows and in second-order, exponential and power cones. "
        f"It says: {error}"
    )


@dataclass
class _Tie:
    """A term of the objective or a local constraint, either of which may tie variables together."""

    item: cp.Expression | cp.Constraint

    @property
    def is_term(self) -> bool:
        return isinstance(self.item, cp.Expression)

    @property
    def description(self) -> str:
        return f"the {'term' if self.is_term else 'constraint'} {quote(self.item)}"

    @property
    def extent(self) -> tuple[int, bool]:
        """How widely it ties: by its number of variables, and then by whether it is a scalar."""
        return len(self.item.variables()), self.item.size == 1


def one_node(problem: cp.Problem, coupling: Sequence[Shared], axis: int | None) -> InputError:
    """Returns the error for a problem that does not fall apart.

    To find the cause, it leaves out the widest ties until the rest of the problem falls apart.
    """
    ties = sorted(_ties(problem, coupling), key=lambda tie: tie.extent, reverse=True)
    # This term keeps every variable in the problem, whichever ties are left out.
    linear = sum(cp.sum(cp.real(x) if x.is_complex() else x) for x in problem.variables())

    def loosened(rest: list[_Tie]) -> Compiled:
        # Terms stay in the objective. As a constraint, a sum of squares would tie its entries
        # together.
        terms = [tie.item if tie.item.is_convex() else -tie.item for tie in rest if tie.is_term]
        objective = cp.Minimize(linear + sum(map(cp.sum, terms)))
        local = [tie.item for tie in rest if not tie.is_term]
        return Compiled(cp.Problem(objective, local), coupling)

    def falls_apart(rest: list[_Tie], axis: int | None = axis) -> bool:
        return len(parts.find(loosened(rest), axis).names) > 1

    # If the problem is one node even without any tie, no term or constraint is to blame.
    if not falls_apart([]):
        if parts.added_variables_are_shared(loosened([])):
            return InputError(
                "the problem makes a single node, since the coupling alone ties its variables "
                "together; give each party a variable, and apply `cumsum` to each, not to their sum"
            )
        return InputError(
            "the problem makes a single node, since it has one variable that cannot be split "
            "among parties; give each party a variable"
        )
    # Bisection keeps this invariant: ties[enough:] still make one node, and ties[too_few:] do not.
    # At the end, ties[enough] is therefore a cause.
    enough, too_few = 0, len(ties)
    while too_few - enough > 1:
        middle = (enough + too_few) // 2
        enough, too_few = (enough, middle) if falls_apart(ties[middle:]) else (middle, too_few)
    # A wider tie is named too, if it has the same effect in place of that one.
    narrower, wider = ties[enough + 1 :], ties[:enough][:_MOST_NAMED]
    others = " and ".join(tie.description for tie in wider if not falls_apart([tie, *narrower]))
    remedy = (
        "list a shared constraint in `coupling`, and give a shared term a variable of its own "
        "that a shared equality defines. If there is only one party, let each shared constraint "
        "hold just one variable of its own, such as its net demand"
    )
    has_entries = any(variable.ndim for variable in problem.variables())
    if axis is None and has_entries and falls_apart(ties, 0):
        remedy = f"if their entries are the parties, give `axis=0`. Else {remedy}"
    more = f", as does {others}" if others else ""
    return InputError(
        f"{ties[enough].description} ties all variables into one node{more}; {remedy}"
    )


def _ties(problem: cp.Problem, coupling: Sequence[Shared]) -> Iterator[_Tie]:
    yield from map(_Tie, curved_terms(problem.objective.expr))
    local = {constraint.id: constraint for constraint in problem.constraints}
    for shared in coupling:
        local.pop(shared.constraint.id, None)
    yield from map(_Tie, local.values())
