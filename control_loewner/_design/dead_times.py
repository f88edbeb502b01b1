"""The dead time that each output of a closed loop must have, from those of the plant's channels.

The ideal controller holds ``H^-1 M``, and has to be causal. An entry of ``H^-1`` is a cofactor over the determinant.
Unless terms cancel, the delay of a determinant is the least sum of its entries' delays over all pairings of rows with
columns: an assignment problem. So column ``i`` of ``H^-1`` leads by up to

    theta_i = delay(det H) - min over j of delay(the minor of H without row i and column j),

and output ``i`` of ``M`` has to wait as long. Where each output's quickest input is another one, that is just the
shortest delay in its row. The same sums give the relative degree of each output from those of the channels.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
import scipy.optimize

from .._identify.diagnostics import POOR
from .._numerics.delay.approximant import short_approximant
from .._numerics.delay.lft import SAME_DELAY as ROUNDING
from .._numerics.delay.lft import Delayed
from .._numerics.linalg.arrays import Array
from .._numerics.process.dead_time import channel_delays
from .plant import DelayPlant, MeasuredPlant, ModelPlant

#: Dead times that differ by less than this many radians at the top of the band are taken as one (empirical).
SAME_DELAY = 0.5


def without_dead_times(plant: MeasuredPlant) -> tuple[MeasuredPlant, Array]:
    """The plant fitted behind its dead times, and the delay that each output of a closed loop needs.

    If the channels differ, it is ``diag(exp(theta s)) H`` with its inputs delayed as far as makes that causal. This
    changes neither the zeros nor their output directions, and leaves the determinant without delay.
    """
    samples = plant.samples
    if plant.shape == (1, 1):
        return _single_channel(plant)
    delays = plant.channel_delays
    if delays is None:
        delays = channel_delays(samples.omega, samples.values, POOR)
    known = delays[np.isfinite(delays)]
    if np.ptp(known) * plant.band[1] < SAME_DELAY or not np.isfinite(_least_sum(delays)):
        delay = float(known.min())
        if delay != plant.delay:
            plant = MeasuredPlant.with_delay(samples, delay, plant.stable)
        return plant, np.full(len(delays), delay)
    outputs, removed = _removable(delays)
    samples = replace(samples, values=samples.values * np.exp(1j * removed[..., None] * samples.omega))
    by_channel = MeasuredPlant.by_channel(samples, np.maximum(delays - removed, 0))
    return by_channel or MeasuredPlant.with_delay(samples, 0.0, plant.stable), outputs


def _single_channel(plant: MeasuredPlant) -> tuple[MeasuredPlant, Array]:
    """As `without_dead_times`, with a process model in the place of the fit if one is as good.

    A fit imitates a chain of lags with fewer poles and unstable zeros, and so understates the roll-off.
    """
    delay, process = plant.process
    plant = plant.behind_dead_time
    if process and process.unstable_poles() == np.sum(plant.poles.real > 0):
        plant = replace(plant, model=process.realization(), draws=())
    return plant, np.array([delay])


def split_dead_times(plant: DelayPlant) -> tuple[ModelPlant, Array]:
    """As `without_dead_times`, for a model. The delays that remain are approximated."""
    size = plant.shape[0]
    common, whole = plant.exact.split_dead_time()
    entries = {place: whole.entry(*place).split_dead_time() for place in np.ndindex(size, size)}
    models = {place: short_approximant(rest).minimal() for place, (_, rest) in entries.items()}
    delays = np.full((size, size), np.inf)
    for place, model in models.items():
        if model.order or model.D.any():
            delays[place] = entries[place][0]
    if not delays[np.isfinite(delays)].any() or not np.isfinite(_least_sum(delays)):
        return ModelPlant(short_approximant(whole), 0, plant.inputs, plant.outputs), np.full(size, common)
    outputs, removed = _removable(delays)
    left = np.where(np.isfinite(delays) & ~np.isclose(delays, removed, rtol=ROUNDING, atol=0), delays - removed, 0)
    parts = [
        Delayed.rational(model).times(Delayed.diagonal(left[i, [j]])).placed([i], [j], plant.shape)
        for (i, j), model in models.items()
    ]
    rest = short_approximant(reduce(Delayed.plus, parts)).minimal()
    return ModelPlant(rest, 0, plant.inputs, plant.outputs), common + outputs


def _removable(delays: Array) -> tuple[Array, Array]:
    """``theta``, and for each channel that of its output plus the most that its input can give up."""
    outputs = output_lags(delays)
    inputs = (delays - outputs[:, None]).min(axis=0)
    return outputs, outputs[:, None] + inputs


def output_lags(lags: Array) -> Array:
    """``theta`` for a square matrix of delays or of relative degrees. That of a channel which is zero is infinite."""
    size = len(lags)
    minors = [_least_sum(np.delete(np.delete(lags, i, axis=0), j, axis=1)) for i, j in np.ndindex(size, size)]
    return _least_sum(lags) - np.reshape(minors, (size, size)).min(axis=1)


def _least_sum(lags: Array) -> float:
    """Over all pairings of rows with columns; infinite if each holds a channel that is zero."""
    try:
        return float(lags[scipy.optimize.linear_sum_assignment(lags)].sum())
    except ValueError:
        return np.inf
