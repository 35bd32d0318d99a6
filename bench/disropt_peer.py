"""DISROPT's directed gradient tracking on the dual, one agent to an MPI rank.

Usage: disropt_peer.py INSTANCE.npz STEP ITERATIONS OUT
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
algorithm = DirectedGradientTracking(agent, np.zeros_like(fit))

world.Barrier()
start = time.perf_counter()
algorithm.run(iterations=int(sys.argv[3]), stepsize=float(sys.argv[2]))
seconds = world.allreduce(time.perf_counter() - start, MPI.MAX)
memory = world.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
x = (inverse @ (fit - algorithm.get_result()))[:, 0]
# Each rank writes its own file, so that the results add nothing to the bytes counted.
np.savez(f"{sys.argv[4]}.{rank}.npz", x=x, seconds=seconds, memory=memory)
