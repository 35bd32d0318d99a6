"""Local rows with one entry become bounds, and those with none are checked here.

A receding horizon starts each solve from the last one's answer. An empty store then holds −1e-17,
and `level[0] == stored` contradicts `level >= 0` by round-off. CVXPY's solvers let that pass, but
exact bounds would not.
"""

import numpy as np

from .compiled import Compiled

# Bounds that lie within this share of each other are one bound, rounded in two ways.
_ROUNDING = 1e-12
# A constraint may be missed by this much near zero, where a share of it says nothing. It is the
# default of CVXPY's Clarabel. It shrinks for a model whose numbers are all below one.
_NEAR_ZERO = 1e-8
# A sum that should be zero is left with about this share of its terms. Those are taken to be as
# large as the variable's other bounds, unless these are so large that they stand for none.
_CANCELLATION = 1e-14
_LARGEST_TERM = 1e9


def near_zero(compiled: Compiled) -> float:
    sizes = np.abs(compiled.b[np.isfinite(compiled.b)])
    return _NEAR_ZERO * min(1.0, sizes.max(initial=0.0))


def constant_rows_that_hold(compiled: Compiled) -> np.ndarray:
    """Whether each linear row has no entry, and is right apart from round-off."""
    rows = np.arange(compiled.linear_rows)
    allowance = near_zero(compiled)
    holds = (compiled.lower_bounds(rows) <= allowance) & (compiled.b[rows] >= -allowance)
    return holds & (np.diff(compiled.a.indptr)[rows] == 0)


def round_off_in_local_rows(compiled: Compiled) -> np.ndarray:
    """Whether each row is local, with a right-hand side that may be a zero's round-off."""
    largest_entries = abs(compiled.a).max(axis=1).toarray().ravel()
    allowance = near_zero(compiled) * np.minimum(largest_entries, 1)
    is_tiny = (compiled.b != 0) & (abs(compiled.b) <= allowance)
    is_tiny[compiled.shared_rows] = False
    return is_tiny


def of_rows(
    compiled: Compiled, rows: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of all columns, from rows with a single entry. A true conflict stays."""
    entries, columns = compiled.a[rows], len(compiled.c)
    ends = np.sort(np.stack([compiled.lower_bounds(rows), compiled.b[rows]]) / entries.data, 0)

    def tightest(chosen: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(columns, -np.inf), np.full(columns, np.inf)
        np.maximum.at(lower, entries.indices[chosen], ends[0, chosen])
        np.minimum.at(upper, entries.indices[chosen], ends[1, chosen])
        return lower, upper

    lower, upper = tightest(slice(None))
    terms = np.zeros(columns)
    np.maximum.at(terms, entries.indices, np.where(abs(ends) <= _LARGEST_TERM, abs(ends), 0).max(0))
    allowance = np.maximum(near_zero(compiled), _CANCELLATION * terms)
    with np.errstate(invalid="ignore"):
        overlap, size = lower - upper, np.minimum(abs(lower), abs(upper))
        is_crossed = (overlap > 0) & (overlap <= np.maximum(allowance, tolerance * size))
    is_crossed &= np.isfinite(overlap)

    # An equality gives way to the inequalities, since the rest of the model may rely on those:
    # nothing can be drawn from a level below zero. Of two inequalities, the smaller number stays.
    floor, ceiling = tightest(rows >= compiled.equalities)
    smaller = np.where(abs(lower) <= abs(upper), lower, upper)
    settled = np.where(floor <= ceiling, np.minimum(np.maximum(smaller, floor), ceiling), smaller)
    lower, upper = np.where(is_crossed, settled, lower), np.where(is_crossed, settled, upper)
    is_fixed = np.isclose(lower, upper, rtol=_ROUNDING, atol=0)
    return np.where(is_fixed, upper, lower), upper
