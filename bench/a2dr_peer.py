"""a2dr on a pickled problem, until its point is within the target error or the time is up.

Usage: a2dr_peer.py PROBLEM STEP SECONDS OUT
"""

import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import osqp
import scipy.sparse as sparse
from a2dr import a2dr
from instances import Array, Exchange
from programs import Program

Prox = Callable[[Array, float], Array]
# It keeps two numbers for each iteration that it may take.
MOST_ITERATIONS = 100_000


def exchange_prox(problem: Exchange) -> Prox:
    values, vectors = np.linalg.eigh(problem.hessians)

    def prox(center: Array, step: float) -> Array:
        pull = np.vecmat(problem.fits + center.reshape(problem.fits.shape) / step, vectors)
        return np.asarray(np.matvec(vectors, pull / (values + 1 / step))).ravel()

    return prox


def program_prox(program: Program, step: float) -> Prox:
    """A closed form, or OSQP from its last solution where there are local rows."""
    curvatures = 1 + step * program.quadratic
    if not program.rows.shape[0]:

        def closed_form(center: Array, _: float) -> Array:
            half = (center - step * program.linear) / (2 * curvatures)
            root = half + np.sqrt(half**2 + step * program.log / curvatures)
            return np.clip(np.where(program.log > 0, root, 2 * half), program.lower, program.upper)

        return closed_form

    solver, size = osqp.OSQP(), len(curvatures)
    rows = sparse.csc_matrix(sparse.vstack([program.rows, sparse.identity(size)]))
    least, most = np.r_[program.row_least, program.lower], np.r_[program.row_most, program.upper]
    settings = dict(eps_abs=1e-7, eps_rel=1e-8, check_termination=5, verbose=False)
    solver.setup(
        sparse.diags(curvatures, format="csc"), np.zeros(size), rows, least, most, **settings
    )

    def by_osqp(center: Array, _: float) -> Array:
        solver.update(q=step * program.linear - center)
        return np.array(solver.solve(raise_error=False).x)

    return by_osqp


def with_slacks(program: Program, step: float) -> tuple[Prox, sparse.sparray, Array]:
    """a2dr takes only equalities. Rows of unit length make its projection quick."""
    lengths = sparse.linalg.norm(program.a, axis=1)
    lengths[lengths == 0] = 1
    least, most = program.least / lengths, program.most / lengths
    ranges = least < most
    slacks = -sparse.eye_array(len(lengths), format="csc")[:, ranges]
    own, size = program_prox(program, step), program.a.shape[1]

    def prox(center: Array, step: float) -> Array:
        return np.r_[own(center[:size], step), np.clip(center[size:], least[ranges], most[ranges])]

    a = sparse.hstack([sparse.diags_array(1 / lengths) @ program.a, slacks])
    return prox, a, np.where(ranges, 0, most)


def main() -> None:
    problem = pickle.loads(Path(sys.argv[1]).read_bytes())
    step, limit = float(sys.argv[2]), float(sys.argv[3])
    if isinstance(problem, Exchange):
        prox, b = exchange_prox(problem), np.zeros(problem.variables)
        a = sparse.hstack([sparse.identity(problem.variables)] * problem.nodes)
        shape = problem.fits.shape
    else:
        prox, a, b = with_slacks(problem, step)
        shape = problem.linear.shape
    # a2dr refuses rows that a coarse least-squares solve misses by √eps_abs. Measured from a point
    # that meets them, the rows have b = 0 and the iterates are the same.
    origin = sparse.linalg.lsqr(a, b, atol=0, btol=0, conlim=0, iter_lim=MOST_ITERATIONS)[0]
    coordinator = os.getpid()
    start, iterations, least_error = time.perf_counter(), 0, np.inf

    def watched(center: Array, step: float) -> Array:
        """a2dr has no callback, so its step ends it. The clock stands while the error is found."""
        nonlocal start, iterations, least_error
        x, stopped = prox(origin + center, step), time.perf_counter()
        point = x[: np.prod(shape)].reshape(shape)
        iterations, least_error = iterations + 1, min(least_error, problem.error(point))
        is_spent = stopped - start > limit or iterations == MOST_ITERATIONS
        if least_error <= problem.target or is_spent:
            np.savez(sys.argv[4], x=point, figures=[stopped - start, iterations, least_error])
            # The step runs in a2dr's worker, for which the coordinator would wait for ever.
            os.kill(coordinator, signal.SIGKILL)
            os._exit(0)
        start += time.perf_counter() - stopped
        return np.asarray(x - origin)

    multiprocessing.set_start_method("fork")
    # All nodes are one block, which gives the same iterates without a process and a pipe for each.
    # Its own stopping test must not come first.
    options = dict(t_init=step, precond=False, eps_abs=1e-14, eps_rel=0, verbose=False)
    blocks = [watched], [sparse.csr_matrix(a)], np.zeros_like(b), [-origin]
    a2dr(*blocks, max_iter=MOST_ITERATIONS, M_safe=10, **options)
    sys.exit("a2dr ended before it was within the target error")


if __name__ == "__main__":
    main()
