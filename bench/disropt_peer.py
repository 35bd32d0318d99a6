"""DISROPT's directed gradient tracking on the dual, one agent to an MPI rank.

Usage: disropt_peer.py INSTANCE.npz ITERATIONS OUT.npz
"""

import resource
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import DirectedGradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

STEP = 0.04

world = MPI.COMM_WORLD
rank, instance = world.Get_rank(), np.load(sys.argv[1])
inverse, fit = np.linalg.inv(instance["hessians"][rank]), instance["fits"][rank][:, None]
# hears[i, j] says that j sends to i, or is i.
hears = np.eye(world.Get_size())
for source, target in instance["links"]:
    hears[target, source] = 1
agent = Agent(
    in_neighbors=[int(j) for j in np.flatnonzero(hears[rank]) if j != rank],
    out_neighbors=[int(i) for i in np.flatnonzero(hears[:, rank]) if i != rank],
    in_weights=(hears[rank] / hears[rank].sum()).tolist(),
    out_weights=(hears[:, rank] / hears[:, rank].sum()).tolist(),
)
agent.set_problem(Problem(QuadraticForm(Variable(len(fit)), inverse / 2, -inverse @ fit)))
algorithm = DirectedGradientTracking(agent, np.zeros_like(fit), enable_log=True)

world.Barrier()
start = time.perf_counter()
multipliers = algorithm.run(iterations=int(sys.argv[2]), stepsize=STEP)
seconds = world.allreduce(time.perf_counter() - start, MPI.MAX)
memory = world.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
path = (inverse @ (fit - multipliers))[:, :, 0]
# Each rank writes its own file, so that the iterates add nothing to the bytes counted.
np.savez(f"{sys.argv[3]}.{rank}.npz", path=path, seconds=seconds, memory=memory)
