"""Time of `fit` beside pyMOR's Loewner reductor, scipy's AAA and scikit-rf's vector fitting. Takes a few minutes.

python examples/benchmarks/frequency_speed.py
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import common
import numpy as np
from common import error, row, table, timed

SYSTEM = common.resonant(np.geomspace(1, 1000, 25), damping=0.02)


def grid(count):
    return np.geomspace(0.3, 3000, count)


def race(case, omega, values, check, truth, fitters):
    """Time each fitter on the same data. Errors are against `truth` at the frequencies `check`."""
    first = None
    for name, fitter in fitters.items():
        (states, response), seconds = timed(lambda fitter=fitter: fitter(omega, values))
        first = first or seconds
        row(case, name, states, seconds, f"{seconds / first:.1f}", error(response(check), truth))


def at_scale(count):
    """Run in a fresh process, so that the memory is this fit's."""
    values = common.values_of(SYSTEM, grid(count))
    (states, response), seconds = timed(lambda: common.ours(grid(count), values))
    return (
        count,
        states,
        seconds,
        f"{common.peak_memory():.0f}",
        error(response(grid(999)), common.values_of(SYSTEM, grid(999))),
    )


def main():
    common.begin("pymor", "scikit-rf")
    omega, check = grid(2000), grid(1777)
    values, truth = common.values_of(SYSTEM, omega), common.values_of(SYSTEM, check)
    told = {"fit": common.ours, "vector fitting, told the order": lambda *data: common.vector_fitting(*data, 50)}
    table("case", "method", "states", "time [s]", "times ours", "error")
    race(
        "clean, 2,000 samples",
        omega,
        values,
        check,
        truth,
        told | {"scipy AAA": common.scipy_aaa, "pyMOR": common.pymor},
    )
    race("the same, 1 % noise", omega, common.noisy(values, 0.01), check, truth, told)
    if common.DATA.exists():
        data = common.aircraft()
        fitters = {
            "fit": lambda *data: common.ours(*data, order=60, stable=True, weights="uniform"),
            "vector fitting": lambda *data: common.vector_fitting(*data, 60, "lin"),
        }
        race(
            "aircraft, order 60",
            data.omega[::2],
            data.frdata[..., ::2],
            data.omega[1::2],
            data.frdata[..., 1::2],
            fitters,
        )
    omega = np.linspace(0.5, 330, 1600)
    for pairs in (50, 125):
        values = common.values_of(common.resonant(np.linspace(5, 320, pairs), 0.005, ports=4), omega)
        race(
            f"4 x 4, order {2 * pairs}, 1 % noise",
            omega,
            common.noisy(values, 0.01),
            omega,
            values,
            {"fit": common.ours},
        )

    table("clean samples", "states", "time [s]", "peak memory [MB]", "error")
    for count in (20_000, 200_000):
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
            row(*pool.submit(at_scale, count).result())


if __name__ == "__main__":
    main()
