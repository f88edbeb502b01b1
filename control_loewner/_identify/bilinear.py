"""`fit_bilinear`: generalised transfer functions to a bilinear model."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import count
from typing import Any

import numpy as np

from .._host import checks
from .._host.doubts import listed, warn
from .._host.progress import Progress
from .._numerics import volterra
from .._numerics.arrays import Array, relative_error
from .._numerics.matching import numerical_rank
from .._numerics.plane import Plane, spread
from .._numerics.realization import Realization
from .._numerics.resolvent import Factored
from .._numerics.volterra import Chain
from .._reports.base import percent
from .._reports.bilinear import BilinearReport
from .._systems.bilinear import BilinearSystem
from .findings import REASONS, stability_of

#: Rows of the pencil: from a system, and from values, of which it needs about the square.
MOST_ROWS, MOST_VALUE_ROWS = 3000, 800
#: Frequencies of the default grid, and those at which the model is checked.
DEFAULT_POINTS, CHECK_POINTS = 100, 16
#: An error above this gets a warning, if the order was left to the fit.
DOUBTFUL = 1e-3


def fit_bilinear(
    source: Any, omega: Any = None, *, order: int | None = None, depth: int = 2, points: Any = None
) -> BilinearSystem:
    """Fit or reduce a SISO bilinear system by the generalised Loewner pencil.

    The frequencies go to the right and the left in turn. Each gives the nested tuples ``(s), (s, s), ...`` up to
    `depth`, and their conjugates. The model interpolates the transfer functions at every left tuple joined to every
    right one.

    Parameters
    ----------
    source : BilinearSystem, callable or dict
        A function is called as ``source(s1, ..., sk)``, with k up to twice `depth`. A dict maps tuples of points to
        values; conjugates need not be in it, and a missing one is named. A system is factored once for each point.
    omega : array_like, optional
        Positive frequencies in rad/s. A dict has its own, and for a system they span its poles.
    order : int, optional
        The number of states; by default the rank of the pencil.
    depth : int, optional
        The length of the longest tuple.
    points : (left, right), optional
        Instead of `omega` and `depth`, two lists of chains of complex points. The chain ``(a, b)`` stands for the tuples
        ``(a), (a, b)`` on the left, and for ``(a), (b, a)`` on the right.

    Returns
    -------
    BilinearSystem
        Real and dense, with a `report`.

    Examples
    --------
    >>> def transfer(*points):
    ...     return 0.5 ** (len(points) - 1) / np.prod([s + 2 for s in points])
    >>> model = cl.fit_bilinear(transfer, [0.1, 1, 3, 10])
    >>> model.A.round(6), model.N.round(6)
    (array([[-2.]]), array([[0.5]]))
    """
    order, depth = checks.optional_integer("order", order, 1), checks.integer("depth", depth, 1)
    known = isinstance(source, BilinearSystem)
    if known and (source.noutputs, source.ninputs) != (1, 1):
        raise ValueError(
            f"source has {source.noutputs} outputs and {source.ninputs} inputs, but must have one of each; fit one channel"
        )
    transfer = _values_of(source)
    left, right = _chains(source, omega, depth, points)
    rows = 2 * max(len(volterra.tuples_of(side)) for side in (left, right))
    if rows > (most := MOST_ROWS if known else MOST_VALUE_ROWS):
        raise ValueError(
            f"the pencil would have {rows} rows, past the limit of {most}; use fewer frequencies or a lower depth"
        )
    sizes = np.unique(np.abs(np.concatenate([*left, *right])))
    unit, done = Plane.around(sizes, 0.0).scale, count()
    with Progress("fit_bilinear") as progress:

        def factor(point: complex) -> Factored:
            progress.update(next(done) / len(sizes))
            return source.factored(point)

        pencil = (
            volterra.from_matrices(factor, (source.E, source.A, source.N, source.B, source.C), left, right)
            if known
            else volterra.from_values(transfer, left, right)
        )
    if not pencil.pencil.L.any():
        raise ValueError("the transfer functions are zero or constant at these points; there is nothing to fit")
    pencil, size = pencil.balanced(left, right, unit), min(pencil.T.shape)
    values, doubts = pencil.pencil.singular_values, []
    rank, gap = numerical_rank(values)
    rank = min(rank, size, pencil.pencil.rank(1e-15))
    if order is not None and order > size:
        raise ValueError(
            f"order={order} is more than a pencil of size {size} can give; lower it, or use more frequencies"
        )
    if order is not None and order > rank:
        doubts.append(
            f"order={order} is more than the data carries, and the model has order {rank}: that matches the data"
        )
    states = min(order or rank, rank)
    try:
        A, N, B, C = pencil.truncated(states)
    except np.linalg.LinAlgError:
        raise ValueError(
            "the pencil is singular at this order, as it is when the source has a feedthrough, which a BilinearSystem cannot hold; subtract it"
        ) from None
    model = BilinearSystem(unit * A, unit * N, unit * B, C)
    held_out = not isinstance(source, Mapping)
    checked, data, fitted = _compare(source if known else transfer, model, left + right, sizes if held_out else None)
    error, stability = (
        max(map(relative_error, fitted, data)),
        stability_of(Realization(model.A, model.B, model.C, np.zeros((1, 1))), 0.0),
    )
    if "unstable" in stability and not (gap and states == rank):
        doubts.append(
            f"the model's linear part has {stability}, which truncation may have caused; try another order or a wider band"
        )
    if order is None and (error > DOUBTFUL or (rank == size and not held_out)):
        doubts.append(f"the model errs by {percent(error)}" if error > DOUBTFUL else "the pencil has full rank")
        doubts[-1] += (
            ", so the data may be too little or too noisy to show the order; use more frequencies, a greater depth, or pass order"
        )
    model.report = BilinearReport(
        order=states,
        order_reason=REASONS["given" if states == order else "rank" if gap else "rounding"],
        depth=max(map(len, left + right)),
        singular_values=values,
        error=error,
        held_out=held_out,
        stability=stability,
        omega=checked,
        data=data,
        fitted=fitted,
        poles=np.linalg.eigvals(model.A).astype(complex),
        warnings=tuple(doubts),
    )
    warn(*doubts)
    return model


def _key(points: Any) -> Chain:
    """Points rounded so that a table finds them however they were computed."""
    return tuple(complex(f"{point:.11g}") for point in np.atleast_1d(np.asarray(points, complex)).tolist())


def _values_of(source: Any) -> Callable[[Chain], complex]:
    """The source as a function of a tuple, each value asked for once."""
    if not isinstance(source, BilinearSystem | Mapping) and not callable(source):
        raise TypeError(
            f"source must be a BilinearSystem, a function H(s1, ..., sk) or a dict of its values, not {type(source).__name__}"
        )
    table = {}
    if isinstance(source, Mapping):
        table = {_key(np.conj(points)): np.conj(value) for points, value in source.items()} | {
            _key(points): value for points, value in source.items()
        }

    @cache
    def transfer(points: Chain) -> complex:
        if isinstance(source, Mapping) and _key(points) not in table:
            raise ValueError(
                f"the table has no value at ({listed(points, 12)}); it needs every left tuple joined to every right one, as a function would be asked for them"
            )
        value = np.asarray(
            table[_key(points)] if isinstance(source, Mapping) else getattr(source, "transfer", source)(*points)
        )
        if value.size != 1 or not np.isfinite(value):
            raise ValueError(f"the source gives {value} at ({listed(points, 12)}), but must give one finite number")
        return complex(value.item())

    return transfer


def _chains(source: Any, omega: Any, depth: int, points: Any) -> tuple[list[Chain], list[Chain]]:
    if points is not None:
        if omega is not None or len(points) != 2 or not all(map(len, points)):
            raise ValueError("points must be two non-empty lists of chains, (left, right), and goes in place of omega")
        left, right = (
            [tuple(checks.vector("a chain of points", chain, real=False).astype(complex).tolist()) for chain in side]
            for side in points
        )
        if shared := {complex(point.real, abs(point.imag)) for chain in left for point in chain} & {
            complex(point.real, abs(point.imag)) for chain in right for point in chain
        }:
            raise ValueError(f"the point {listed(shared)} is on both sides; keep left and right points apart")
        return left, right
    if omega is None and isinstance(source, Mapping):
        omega = [abs(complex(np.ravel(key)[0]).imag) for key in source if np.size(key) == 1]
    elif omega is None and isinstance(source, BilinearSystem):
        omega = _band(source)
    elif omega is None:
        raise ValueError("a function needs the frequencies at which to call it; pass omega")
    omega = np.unique(np.abs(checks.vector("omega", omega)))
    if len(omega) < 2:
        raise ValueError("omega needs at least two distinct frequencies, one for each side")
    chains = [(complex(0, frequency),) * depth for frequency in omega]
    return chains[1::2], chains[::2]


def _band(sys: BilinearSystem) -> Array:
    """Frequencies from below the slowest pole, found by inverse iteration, to above the fastest."""
    fastest = float(abs(sys.A).sum(axis=1).max() / abs(sys.E).sum(axis=1).min()) or 1.0
    factored, vector, slowest = sys.factored(1e-9 * fastest), np.ones(sys.nstates), fastest
    for _ in range(12):
        vector = factored.solve(sys.E @ (vector / np.linalg.norm(vector)))
        slowest = 1 / float(np.linalg.norm(vector))
    return np.geomspace(max(slowest, 1e-7 * fastest) / 30, 3 * fastest, DEFAULT_POINTS)


def _compare(
    source: Any, model: BilinearSystem, chains: list[Chain], sizes: Array | None
) -> tuple[Array, Array, Array]:
    """``H(s)`` and ``H(s, s)`` of source and model between the frequencies `sizes` or, without those, on the chains."""
    if sizes is None:
        tuples = [
            chain[:2] for chain in sorted(chains, key=lambda chain: abs(chain[0])) if len(set(chain[:2])) == 1
        ] or [chain[:1] for chain in chains]
        points, depth = np.array([chain[0] for chain in tuples]), min(map(len, tuples))
    else:
        points, depth = 0.5j * (sizes[1:] + sizes[:-1]) if len(sizes) > 1 else 2j * sizes, 2
        points = points[spread(points, CHECK_POINTS)]
    data, fitted = (
        np.array([_diagonal(side, complex(point), depth) for point in points]).T for side in (source, model)
    )
    return np.abs(points), data, fitted


def _diagonal(source: Any, point: complex, depth: int) -> list[complex]:
    """``H(s), H(s, s), ...``; of a system, from one factorisation."""
    if not isinstance(source, BilinearSystem):
        return [source((point,) * k) for k in range(1, depth + 1)]
    factored, drive, values = source.factored(point), source.B, []
    for _ in range(depth):
        state = factored.solve(drive)
        drive = source.N @ state
        values.append((source.C @ state).item())
    return values
