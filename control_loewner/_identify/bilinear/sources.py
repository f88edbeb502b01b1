"""What `fit_bilinear` asks of its source: frequencies, a pencil, and values on which to check the model.

A system gives these from its matrices. A function and a table give them from values alone, and a table only where it
has them.
"""

import inspect
from collections.abc import Callable, Mapping
from itertools import count
from typing import Any, TypeAlias

import control as ct
import numpy as np

from ..._host import checks
from ..._host.formatting import listed
from ..._host.progress import Progress
from ..._numerics.bilinear import pencil as volterra
from ..._numerics.bilinear.check import Check, along_chains, chains_between, input_paths
from ..._numerics.bilinear.pencil import BilinearPencil, Chain, Side
from ..._numerics.data.frequency_data import spread_indices
from ..._numerics.linalg.arrays import Array
from ..._numerics.linalg.lu import LUFactors
from ..._systems.bilinear import BilinearSystem
from ..._systems.linear import LinearModel

#: Rows of the pencil: from a system, and from values, of which it needs about the square.
MAX_ROWS = 3000
MAX_VALUE_ROWS = 800
#: The blocks of a system with several ports are compressed to keep this many rows, or so many for each state asked
#: for. Its factorisations then take seconds (empirical).
COMPRESSED_ROWS = 600
ROWS_PER_STATE = 4
#: The deepest tuples that are chosen unasked. A system is checked one depth further, whatever its tuples.
MAX_DEPTH = 8
#: Frequencies of the default grid, and those at which the model is checked.
DEFAULT_POINTS = 100
CHECK_POINTS = 16
#: A value of depth k has ``inputs ** k`` columns, and is not asked for only to be checked if they are more than this.
MAX_COLUMNS = 100_000
#: Values at conjugate points may be this far from conjugate, relatively, and still pass for noise. Empirical.
ASYMMETRY = 0.5
#: Steps of the power iteration for the fastest and the slowest pole, of which only the order of magnitude is needed.
POWER_ITERATIONS = 24
#: The slowest is sought from this fraction of the fastest, some hundred roundings, in case there is an integrator.
SHIFT = 1e-13
#: If there is one, the other poles are taken to span this ratio. Empirical.
SPAN_WITH_INTEGRATOR = 1e7


class SystemSource:
    """A `BilinearSystem`, which is factored once for each point of a pencil."""

    held_out = True

    def __init__(self, sys: BilinearSystem) -> None:
        self._sys = sys
        self._check: Check | None = None

    def frequencies(self, depth: int) -> Array:
        """From below the slowest pole to above the fastest, whatever the `depth`."""
        sys = self._sys
        try:
            mass = LUFactors(sys.E)
        except np.linalg.LinAlgError:
            raise ValueError("E is singular; eliminate the algebraic equations first") from None
        # A bound from the norms would follow the units of the states.
        fastest = _growth(lambda x: mass.solve(sys.A @ x), sys.nstates) or 1.0
        shifted = sys.factored(SHIFT * fastest)
        slowest = 1 / _growth(lambda x: shifted.solve(sys.E @ x), sys.nstates)
        if slowest < 10 * SHIFT * fastest:
            slowest = fastest / SPAN_WITH_INTEGRATOR
        # The margins are empirical.
        return np.geomspace(slowest / 30, 3 * fastest, DEFAULT_POINTS)

    def pencil(self, left: list[Chain], right: list[Chain], order: int | None) -> BilinearPencil:
        """The pencil of these chains, with enough rows for the `order`."""
        sys = self._sys
        rows = min(max(COMPRESSED_ROWS, ROWS_PER_STATE * (order or 0)), MAX_ROWS)
        widest = max(rows // (2 * max(sum(map(len, side)) for side in (left, right))), 1)
        sides = Side(left, sys.noutputs, sys.ninputs, widest), Side(right, sys.ninputs, sys.ninputs, widest)
        _require_rows(sides, MAX_ROWS)
        done = count()
        total = len({point for chain in left + right for point in chain})
        with Progress("fit_bilinear") as progress:

            def factor(point: complex) -> LUFactors:
                progress.update(next(done) / total)
                return sys.factored(point)

            return volterra.from_matrices(factor, (sys.E, sys.A, sys.couplings, sys.B, sys.C), *sides)

    def check(self, sizes: Array, depth: int) -> Check:
        """Values between the frequencies `sizes`. They serve for every depth of one fit."""
        if self._check is None:
            longest = max(2 * depth, MAX_DEPTH) + 1
            chains, diagonal = chains_between(_between(sizes), longest)
            paths = input_paths(self._sys.ninputs, longest)
            self._check = Check(chains, diagonal, paths, values_of(self._sys, chains, paths))
        return self._check


class FunctionSource:
    """A function ``H(s1, ..., sk)``. Each value is asked for once."""

    held_out = True

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._values: dict[Chain, Array] = {}
        self._ports: tuple[int, ...] = ()
        #: The longest tuple of the first pencil. Beyond it, the function need not have values.
        self._promised = 0

    def frequencies(self, depth: int) -> Array:
        """A function has none of its own, whatever the `depth`."""
        raise ValueError("a function needs the frequencies at which to call it; pass omega")

    def pencil(self, left: list[Chain], right: list[Chain], order: int | None) -> BilinearPencil:
        """The pencil of these chains, whatever the `order`."""
        if not self._promised:
            self._promised = max(map(len, left)) + max(map(len, right))
            self._require_length(self._promised)
        self._require_real(right[-1][0])
        outputs, inputs = self._ports
        sides = Side(left, outputs, inputs), Side(right, inputs, inputs)
        _require_rows(sides, MAX_VALUE_ROWS)
        return volterra.from_values(self.value, *sides)

    def check(self, sizes: Array, depth: int) -> Check:
        """Values between the frequencies `sizes`, one depth beyond the longest tuple of the pencil."""
        return self._along(*chains_between(_between(sizes), 2 * depth + 1), needed=self._promised)

    def value(self, points: Chain) -> Array:
        """As (outputs, inputs ** depth)."""
        if points not in self._values:
            try:
                self._values[points] = self._shaped(self._evaluate(points), points)
            except Exception as error:
                if len(points) <= self._promised:
                    raise
                raise ValueError(f"the source has no values of depth {len(points)}") from error
        return self._values[points]

    def _evaluate(self, points: Chain) -> Any:
        return self._function(*points)

    def _shaped(self, given: Any, points: Chain) -> Array:
        value = checks.numeric("the source's value", given).astype(complex)
        if not self._ports:
            # The first value asked for has depth 1. A vector is a column.
            self._ports = value.shape if value.ndim == 2 else (value.size, 1)
        outputs, inputs = self._ports
        shape = (outputs, inputs ** len(points))
        fits = value.shape == shape if value.ndim == 2 else value.size == np.prod(shape)
        if not fits or not value.size or not np.isfinite(value).all():
            found = value if value.size == 1 else f"an array of shape {value.shape}"
            wanted = "one finite number" if shape == (1, 1) else f"finite numbers as (outputs, inputs ** k), {shape}"
            raise ValueError(f"the source gives {found} at ({listed(points, 12)}), but must give {wanted}")
        return value.reshape(shape)

    def _along(self, chains: list[Chain], diagonal: int, needed: int) -> Check:
        """The values along `chains`. Past the depth `needed`, the source need not have one."""
        outputs, inputs = self._ports
        paths = input_paths(inputs, max(map(len, chains)))
        values = np.full((len(paths), len(chains), outputs, paths.shape[1]), np.nan, complex)
        for k, chain in enumerate(chains):
            for depth in range(1, len(chain) + 1):
                if depth > needed and inputs**depth > MAX_COLUMNS:
                    break
                try:
                    value = self.value(chain[:depth][::-1])
                except ValueError:
                    if depth <= needed:
                        raise
                    continue
                values[depth - 1, k] = value[:, inputs ** np.arange(depth) @ paths[:depth]]
        known = np.flatnonzero(np.isfinite(values).any(axis=(1, 2, 3)))[-1] + 1
        return Check([chain[:known] for chain in chains], diagonal, paths[: max(known, 2)], values[: max(known, 2)])

    def _require_length(self, longest: int) -> None:
        if inspect.isfunction(self._function):
            try:
                for length in (1, longest):
                    inspect.signature(self._function).bind(*range(length))
            except TypeError:
                raise TypeError(f"source must take from 1 to {longest} points; define it as source(*points)") from None

    def _require_real(self, point: complex) -> None:
        """Refuse a source without ``H(conj(s)) = conj(H(s))``."""
        value = self.value((point,)).ravel()
        mirrored = self.value((point.conjugate(),)).ravel()
        k = np.argmax(np.abs(value - mirrored.conj()))
        if abs(value[k] - mirrored[k].conj()) > ASYMMETRY * np.abs([value, mirrored]).max():
            raise ValueError(
                f"the source gives {value[k]:.4g} at {point:.4g} and {mirrored[k]:.4g} at its conjugate, so it is not "
                "a real system; write it as a function of s, not of omega"
            )


class TableSource(FunctionSource):
    """A dict from tuples of points to values. It stands for their conjugates too."""

    held_out = False

    def __init__(self, table: Mapping[Any, Any]) -> None:
        super().__init__(lambda *points: None)
        self._given = {_key(points): value for points, value in table.items()}
        self._table = {_key(np.conj(points)): np.conj(value) for points, value in self._given.items()} | self._given
        self._points = [tuple(np.atleast_1d(np.asarray(points, complex)).tolist()) for points in table]

    def frequencies(self, depth: int) -> Array:
        """Those at which the longest left and right tuples meet; other entries may be there for other purposes."""
        found: dict[Chain, float] = {}
        for points in self._points:
            first, last = points[0], points[-1]
            joined = (first,) * depth + (last,) * depth
            crossed = (first,) * depth + (last.conjugate(),) * depth
            apart = _key(abs(first.imag)) != _key(abs(last.imag))
            if len(points) == 2 * depth and apart and _key(joined) in self._table and _key(crossed) in self._table:
                found |= {_key(abs(point.imag)): abs(point.imag) for point in (first, last)}
        if not found:
            raise ValueError(
                f"the table has no tuple of {2 * depth} points at two frequencies, as depth={depth} needs; pass the "
                "depth or the points that it was made for"
            )
        return np.array(list(found.values()))

    def check(self, sizes: Array, depth: int) -> Check:
        """Some entries of every length that the table has, which reach past the `depth` of its tuples."""
        points = sorted((points for points in self._points if len(points) == 1), key=lambda points: abs(points[0]))
        upper = {_key(abs(points[0])): points for points in points}
        chains: list[Chain] = [points * 2 for points in upper.values()]
        diagonal = len(chains)
        for length in sorted({len(points) for points in self._points} - {1}):
            entries = [points[::-1] for points in self._points if len(points) == length]
            chosen = np.random.default_rng(0).permutation(len(entries))[: 2 * CHECK_POINTS]
            chains += [entries[k] for k in chosen]
        return self._along(chains, diagonal, needed=0)

    def _evaluate(self, points: Chain) -> Any:
        if _key(points) not in self._table:
            raise ValueError(
                f"the table has no value at ({listed(points, 12)}); it needs every left tuple joined to every right "
                "one, as a function would be asked for them"
            )
        return self._table[_key(points)]


Source: TypeAlias = SystemSource | FunctionSource


def as_source(source: Any) -> Source:
    """The argument of `fit_bilinear`, by its kind."""
    if isinstance(source, ct.InputOutputSystem | LinearModel):
        raise TypeError(
            f"source is a {type(source).__name__}, which has no generalised transfer functions; use fit for a "
            "linear model, or carleman to make a polynomial one bilinear"
        )
    if isinstance(source, BilinearSystem):
        return SystemSource(source)
    if isinstance(source, Mapping):
        return TableSource(source)
    if callable(source):
        return FunctionSource(source)
    raise TypeError(
        "source must be a BilinearSystem, a function H(s1, ..., sk) or a dict of its values, not "
        f"{type(source).__name__}"
    )


def values_of(sys: BilinearSystem, chains: list[Chain], paths: Array) -> Array:
    """The values of a system, as a `Check` holds them."""
    with np.errstate(over="ignore", invalid="ignore"):
        return along_chains(sys.factored, (sys.couplings, sys.B, sys.C), chains, paths)


def _growth(apply: Callable[[Array], Array], size: int) -> float:
    """About the spectral radius of a linear map: the mean growth in the second half of a power iteration."""
    vector = np.random.default_rng(0).normal(size=size)
    logs = []
    for _ in range(POWER_ITERATIONS):
        vector = apply(vector)
        largest = np.abs(vector).max()
        if not largest:
            return 0.0
        logs.append(np.log(largest))
        vector = vector / largest
    return float(np.exp(np.mean(logs[POWER_ITERATIONS // 2 :])))


def _between(sizes: Array) -> Array:
    """The frequencies at which to check a fit to those given."""
    between = (sizes[1:] + sizes[:-1]) / 2 if len(sizes) > 1 else 2 * sizes
    return between[spread_indices(between, CHECK_POINTS)]


def _require_rows(sides: tuple[Side, Side], most: int) -> None:
    rows = 2 * max(side.size for side in sides)
    if rows > most:
        raise ValueError(
            f"the pencil would have {rows} rows, past the limit of {most}; use fewer frequencies or a lower depth"
        )


def _key(points: Any) -> Chain:
    """Points rounded so that a table finds them however they were computed."""
    return tuple(complex(f"{point:.11g}") for point in np.atleast_1d(np.asarray(points, complex)).tolist())
