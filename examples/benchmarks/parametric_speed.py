"""Time of `fit_parametric` beside pyMOR's p-AAA on Penzl's model, and of `fit_bilinear` on Burgers' equation.

python examples/benchmarks/parametric_speed.py
"""

import common
import control as ct
import numpy as np
from common import error, row, table, timed
from pymor.reductors.aaa import PAAAReductor

import control_loewner as cl

OMEGA, POSITIONS = np.geomspace(0.1, 1000, 200), np.linspace(10, 100, 21)
CHECK, UNSEEN = np.sqrt(OMEGA[1:] * OMEGA[:-1]), np.array([13.3, 30.5, 47.1, 70.9, 92.0])


def penzl(omega, positions):
    """As (frequency, parameter value)."""
    return np.array([cl.plants.penzl(p)(1j * omega) for p in positions]).T


# Each fitter returns its two orders, and its value as a function of one frequency and one parameter value.


def ours(values, tol):
    model = cl.fit_parametric([ct.frd(column, OMEGA) for column in values.T], POSITIONS, tol=tol)
    return (model.order, model.parameter_order), lambda w, p: model(1j * w, p)


def pymor(values):
    # Its model is then complex, but a real one takes it four times as long.
    reductor = PAAAReductor([1j * OMEGA, POSITIONS.copy()], values.copy(), conjugate=False)
    model = reductor.reduce()
    return tuple(len(nodes) - 1 for nodes in reductor.itpl_part), lambda w, p: model.eval_tf(1j * w, mu=p).item()


def race():
    values, truth = penzl(OMEGA, POSITIONS), penzl(CHECK, UNSEEN)

    def unseen_error(response):
        return error(np.array([[response(w, p) for p in UNSEEN] for w in CHECK]), truth)

    (their_orders, response), their_time = timed(lambda: pymor(values))
    their_error = unseen_error(response)
    # The loosest tolerance at which our error is no worse than theirs.
    tol = next((tol for tol in np.logspace(-7, -12, 6) if unseen_error(ours(values, tol)[1]) <= their_error), 1e-13)
    (orders, response), seconds = timed(lambda: ours(values, tol))
    table("Penzl, 200 frequencies by 21 values", "orders", "time [s]", "times ours", "error between the samples")
    row(f"fit_parametric, tol={tol:.0e}", orders, seconds, "1.0", unseen_error(response))
    row("pyMOR p-AAA", their_orders, their_time, f"{their_time / seconds:.1f}", their_error)


def burgers():
    def inflow(t):
        return (np.cos(2 * np.pi * t) + np.sin(20 * np.pi * t) * np.exp(-t / 5)) / 5

    full, timepts = cl.plants.burgers(), np.linspace(0, 10, 2001)
    model, seconds = timed(lambda: cl.fit_bilinear(full, np.logspace(-3, 3, 200), order=32))
    true, found = (system.simulate(timepts, inflow).outputs for system in (full, model))
    table("Burgers", "states", "time [s]", "peak output error")
    row("fit_bilinear", f"{full.nstates} to {model.nstates}", seconds, float(np.abs(found - true).max()))


if __name__ == "__main__":
    common.begin("pymor")
    race()
    burgers()
