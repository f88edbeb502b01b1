"""Time records to a frequency response."""

from typing import Any

import control as ct
import numpy as np

from .._host import checks
from .._host.checks import Timebase
from .._host.doubts import counted, warn
from .._host.records import as_records
from .._host.samples import Samples
from .._numerics import spectra

SHORTEST = 16


def estimate_frd(
    outputs: Any, inputs: Any = None, *, dt: Timebase = None, period: int | None = None, segment: int | None = None
) -> ct.FrequencyResponseData:
    """The frequency response at the frequencies that a record excites.

    A periodic input, such as a PRBS or a multisine, gives the exact response at its lines once the transient has gone.
    Any other is cut into overlapping windows (Welch's method), which smooths resonances narrower than their resolution.

    Parameters
    ----------
    outputs, inputs : array_like or TimeResponseData
        As for `fit_time`. With periodic inputs, there must be at least as many experiments as inputs.
    dt : float, optional
        The time between samples of arrays.
    period : int, optional
        The period in samples. That of an input that repeats exactly is found without it. The last whole periods are
        used, less the early ones that still hold a transient.
    segment : int, optional
        The length of Welch's windows in samples; by default about an eighth of the record, or more if a resonance needs it.

    Returns
    -------
    FrequencyResponseData
        Discrete. Where there are repeats to compare, it has `variance` (outputs, inputs, frequency), which `fit` and
        `lddc` use as weights, and `coherence` (outputs, frequency).

    Examples
    --------
    >>> u = np.tile(np.random.default_rng(0).normal(size=31), 3)
    >>> data = cl.estimate_frd(2 * u, u, dt=0.1, period=31)
    >>> data.omega.size, np.allclose(data.frdata, 2)
    (15, True)
    """
    records = as_records(outputs, inputs, dt)
    experiments, ports = records.experiments, len(records.inputs)
    period, segment = (
        checks.optional_integer("period", period, 3),
        checks.optional_integer("segment", segment, SHORTEST // 2),
    )
    if period is not None and segment is not None:
        raise ValueError("give period for a periodic input or segment for any other, not both")
    shortest = min(y.shape[1] for y, _ in experiments)
    if (period or segment or SHORTEST) > shortest:
        raise ValueError(
            f"a record of {counted(shortest, 'sample')} is shorter than {'period' if period else 'a segment'}, {period or segment or SHORTEST}; record more"
        )
    if period is None and segment is None and len(experiments) >= ports:
        period = spectra.period_of(experiments)
    if period is None:
        total = sum(y.shape[1] for y, _ in experiments)
        longest = segment or min(max(total // (ports + 3), SHORTEST), shortest)
        segment = segment or min(max(2 ** int(np.log2(total / (6 + 2 * ports))), SHORTEST), longest, 2**16)
        while (found := spectra.welch(experiments, segment)).leaks and 2 * segment <= longest:
            segment *= 2
        if found.leaks:
            warn(
                "the coherence dips where the response peaks, so the windows are too short for a resonance and flatten it; record longer, use a periodic input, or use fit_time"
            )
    else:
        if len(experiments) < ports:
            raise ValueError(
                f"{counted(ports, 'periodic input')} need at least as many experiments, with different phases, and there {'is 1' if len(experiments) == 1 else f'are {len(experiments)}'}; record more, or use fit_time"
            )
        for _, u in experiments:
            whole = u[:, u.shape[1] % period :]
            if (
                np.sum((whole[:, period:] - whole[:, :-period]) ** 2)
                > 0.2 * np.sum((whole - whole.mean(axis=1, keepdims=True)) ** 2) * (1 - period / whole.shape[1])
                + 1e-300
            ):
                raise ValueError(
                    f"the input does not repeat after period={period} samples; give its true period, or leave period out"
                )
        found = spectra.periodic(experiments, period)
    if not len(found.angles):
        raise ValueError(
            "no frequency is excited in every input direction; use inputs that differ from each other, or for a step or an impulse, fit_time"
        )
    if found.coherence is not None and np.quantile(found.coherence.max(axis=0), 0.8) < 0.7:
        warn(
            "the coherence is low at most frequencies, so the response is doubtful: there is much noise, a transient, or a response longer than a window; record more, or use fit_time"
        )
    if period is None and any(not np.any(np.diff(u)[:, u.shape[1] // 10 :]) for _, u in experiments):
        warn("the input is a step or a pulse, which windows distort; use fit_time, and sample its model")
    omega = found.angles / checks.period(records.dt)
    frd = Samples(
        omega,
        found.values,
        records.dt,
        records.inputs,
        records.outputs,
        np.arange(len(omega)),
        len(omega),
        variance=found.variance,
    ).to_frd()
    frd.variance, frd.coherence = found.variance, found.coherence
    return frd
