"""Turns local rows with one entry into bounds, and forgives conflicts that are only round-off.

Such conflicts are common in receding-horizon control, where each solve starts from the last answer.
An empty battery then holds −1e-17, so `charge[0] == stored` contradicts `charge >= 0`. CVXPY's
solvers let that pass within their tolerance, but qdpj's exact bounds would not.
"""

import numpy as np

from .compiled import Compiled

# Two bounds that agree to this relative precision are one bound, rounded in two ways.
_ROUNDING = 1e-12
# Near zero a relative tolerance is useless, so a constraint may be missed by this much. It is the
# default tolerance of CVXPY's solver Clarabel.
_NEAR_ZERO = 1e-8
# A sum that should be zero is left with an error of about this fraction of its terms. The terms are
# assumed to be as large as the variable's other bounds. Bounds above `_LARGEST_TERM` are ignored
# there, since they stand for no bound.
_CANCELLATION = 1e-14
_LARGEST_TERM = 1e9


def near_zero(compiled: Compiled) -> float:
    """Returns the absolute tolerance. It is smaller if all right-hand sides are below one."""
    sizes = np.abs(compiled.b[np.isfinite(compiled.b)])
    return _NEAR_ZERO * min(1.0, sizes.max(initial=0.0))


def constant_rows_that_hold(compiled: Compiled) -> np.ndarray:
    """Marks the linear rows that have no entries, and hold apart from round-off."""
    rows = np.arange(compiled.linear_rows)
    allowance = near_zero(compiled)
    # A row without entries has the value 0, so it holds if its bounds enclose 0.
    holds = (compiled.lower_bounds(rows) <= allowance) & (compiled.b[rows] >= -allowance)
    # In CSR form, the differences of `indptr` count the entries of each row.
    return holds & (np.diff(compiled.a.indptr)[rows] == 0)


def round_off_in_local_rows(compiled: Compiled) -> np.ndarray:
    """Marks the local rows whose right-hand side is so tiny that it may be a rounded zero."""
    largest_entries = abs(compiled.a).max(axis=1).toarray().ravel()
    # A row with small coefficients has a small right-hand side by design, so its allowance shrinks.
    allowance = near_zero(compiled) * np.minimum(largest_entries, 1)
    is_tiny = (compiled.b != 0) & (abs(compiled.b) <= allowance)
    is_tiny[compiled.shared_rows] = False
    return is_tiny


def of_rows(
    compiled: Compiled, rows: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Returns the lower and upper bounds of all columns, from `rows` that each have one entry.

    Bounds that cross by round-off are made equal. A true conflict is kept, so that it is reported.
    """
    entries, columns = compiled.a[rows], len(compiled.c)
    # l ≤ a·x ≤ u bounds x by l/a and u/a. Sorting swaps the two where a is negative.
    ends = np.sort(np.stack([compiled.lower_bounds(rows), compiled.b[rows]]) / entries.data, 0)

    def tightest(chosen: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = np.full(columns, -np.inf), np.full(columns, np.inf)
        # Several rows may bound one column. `at` applies them all, whereas an indexed assignment
        # would keep only the last.
        np.maximum.at(lower, entries.indices[chosen], ends[0, chosen])
        np.minimum.at(upper, entries.indices[chosen], ends[1, chosen])
        return lower, upper

    lower, upper = tightest(slice(None))
    # This is each column's largest real bound, which sets the scale of its cancellation errors.
    terms = np.zeros(columns)
    np.maximum.at(terms, entries.indices, np.where(abs(ends) <= _LARGEST_TERM, abs(ends), 0).max(0))
    allowance = np.maximum(near_zero(compiled), _CANCELLATION * terms)
    # Two infinite bounds of the same sign give NaN here, which compares as not crossed.
    with np.errstate(invalid="ignore"):
        overlap, size = lower - upper, np.minimum(abs(lower), abs(upper))
        is_crossed = (overlap > 0) & (overlap <= np.maximum(allowance, tolerance * size))
    is_crossed &= np.isfinite(overlap)

    # An equality gives way to the inequalities, since the rest of the model may rely on them:
    # nothing can be drawn from a battery below zero. Of two inequalities, the bound with the
    # smaller magnitude is kept.
    floor, ceiling = tightest(rows >= compiled.equalities)
    smaller = np.where(abs(lower) <= abs(upper), lower, upper)
    settled = np.where(floor <= ceiling, np.minimum(np.maximum(smaller, floor), ceiling), smaller)
    lower, upper = np.where(is_crossed, settled, lower), np.where(is_crossed, settled, upper)
    is_fixed = np.isclose(lower, upper, rtol=_ROUNDING, atol=0)
    return np.where(is_fixed, upper, lower), upper
