"""A two-dimensional sparse model of 500,000 states, reduced by `fit_adaptive`. Takes several minutes.

python examples/benchmarks/large_model.py [points along an edge]
"""

import os

# A worker is one core's worth of work.
os.environ["OMP_NUM_THREADS"] = "1"

import sys
from concurrent.futures import ProcessPoolExecutor

import common
import numpy as np
from common import row, table, timed

import control_loewner as cl

BAND, TOL = (0.1, 1e4), 1e-6


def peak_error(model, truth, omega):
    return float(np.abs(common.values_of(model, omega) - truth).max() / np.abs(truth).max())


def uniform_count(reference, grid, error):
    """The fewest samples on a uniform grid whose interpolant has no more than this error."""
    omega = np.geomspace(*BAND, 1000)
    truth = common.values_of(reference, omega)
    for count in (*range(4, 60), *range(60, 400, 10)):
        if peak_error(cl.fit(reference, grid(*BAND, count), refine=False, stable=False), truth, omega) <= error:
            return count
    return "over 400"


def main(side):
    common.begin()
    plate, finished = cl.plants.heated_plate(side), {}
    alone, seconds = timed(lambda: cl.fit_adaptive(plate, BAND, tol=TOL, resume=finished), most=1)
    memory = common.peak_memory()
    with ProcessPoolExecutor(2) as pool:
        shared, parallel = timed(lambda: cl.fit_adaptive(plate, BAND, tol=TOL, executor=pool), most=1)
        # A far better model stands in for the plant, so that trying grids costs no more solves.
        finished |= dict(zip(shared.report.omega, shared.report.data.transpose(2, 0, 1), strict=True))
        reference = cl.fit_adaptive(
            plate, BAND, tol=TOL / 1000, executor=pool, resume=finished, budget=len(finished) + 8
        )
    omega = np.geomspace(*BAND, 1000)
    errors = [peak_error(model, common.values_of(reference, omega), omega) for model in (alone, shared)]
    table(f"{plate.nstates:,} states", "order", "solves", "time [s]", "peak memory [MB]", "peak error")
    row("one process", alone.nstates, alone.report.evaluations, seconds, f"{memory:.0f}", errors[0])
    row("two workers", shared.nstates, shared.report.evaluations, parallel, "-", errors[1])
    table("uniform grid", "solves for the same error, chosen with hindsight and with none left to check it")
    row("logarithmic", uniform_count(reference, np.geomspace, errors[0]))
    row("linear", uniform_count(reference, np.linspace, errors[0]))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 708)
