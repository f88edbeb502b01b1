"""Bilinear systems."""

from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
import scipy.sparse

from .._host import checks
from .._numerics import integration
from .._numerics.arrays import Array
from .._numerics.resolvent import Factored, dense
from .descriptor import DENSE_LIMIT, DescriptorSystem
from .linear import state_matrices


class BilinearSystem:
    """The continuous model ``E x' = A x + N x u + B u``, ``y = C x``.

    Parameters
    ----------
    A, N, B, C : array_like or sparse matrix
        Real. With several inputs, `N` is a list of one matrix for each.
    E : array_like or sparse matrix, optional
        Invertible; the identity by default.

    Attributes
    ----------
    report : BilinearReport or None
        Set by `fit_bilinear`.

    Examples
    --------
    >>> sys = cl.BilinearSystem([[-1]], [[2]], [[1]], [[1]])
    >>> float(sys.transfer(1).real), float(sys.transfer(1, 3).real)
    (0.5, 0.25)
    """

    def __init__(self, A: Any, N: Any, B: Any, C: Any, E: Any = None) -> None:
        several = (
            not scipy.sparse.issparse(N)
            and np.iterable(N)
            and len(N)
            and (scipy.sparse.issparse(N[0]) or np.ndim(N[0]) == 2)
        )
        named = {f"N[{j}]": entry for j, entry in enumerate(N)} if several else {"N": checks.matrix("N", N)}
        self.A, self.E, *self.couplings = state_matrices(A, real=True, E=E, **named)
        self.nstates = self.A.shape[0]
        self.B, self.C = (
            dense(checks.matrix("B", B, rows=self.nstates, real=True)),
            dense(checks.matrix("C", C, columns=self.nstates, real=True)),
        )
        self.noutputs, self.ninputs = len(self.C), self.B.shape[1]
        if len(self.couplings) != self.ninputs:
            raise ValueError(
                f"B has {self.ninputs} inputs, so N must be a list of as many matrices, not of {len(self.couplings)}"
            )
        self.N = self.couplings if self.ninputs > 1 else self.couplings[0]
        self.report: Any = None

    def transfer(self, *points: complex) -> Any:
        """The generalised transfer function ``C F(s1) N F(s2) ... N F(sk) B``, where ``F(s) = (s E - A)^-1``.

        Parameters
        ----------
        *points : complex
            As many as the depth ``k``.

        Returns
        -------
        complex or ndarray
            A number for one input and one output; otherwise (outputs, inputs ** k), the first input changing slowest.
        """
        if not points or any(np.ndim(point) for point in points):
            raise TypeError("transfer takes one or more numbers, as in transfer(s1, s2)")
        shifts = checks.array("the points", points).astype(complex)
        factors = {shift: self.factored(shift) for shift in set(shifts)}
        states = factors[shifts[-1]].solve(self.B)
        for shift in shifts[-2::-1]:
            states = factors[shift].solve(np.hstack([N @ states for N in self.couplings]))
        values = self.C @ states
        return values[0, 0] if values.size == 1 else values

    def factored(self, point: complex) -> Factored:
        """The factors of ``point E - A``."""
        try:
            return Factored(point * self.E - self.A)
        except np.linalg.LinAlgError:
            raise ValueError(f"{point:.6g} is a pole of the system; choose another point") from None

    def linear_part(self) -> ct.StateSpace:
        """The model for small inputs, without `N`. It is dense, so past 3000 states it is refused."""
        return DescriptorSystem(self.E, self.A, self.B, self.C).to_ss()

    def simulate(self, timepts: Any, inputs: Any, initial_state: Any = None) -> ct.TimeResponseData:
        """The response to an input, to about seven digits. Stiff models get an implicit method.

        Parameters
        ----------
        timepts : array_like
            Rising times; they need not be evenly spaced.
        inputs : array_like or callable
            Of shape (time,) or (inputs, time), joined by straight lines; or a function of time. A function's pulses are
            found down to 1e-5 of the time span.
        initial_state : array_like, optional
            Zero by default.
        """
        timepts = checks.vector("timepts", timepts)
        if len(timepts) < 2 or np.any(np.diff(timepts) <= 0):
            raise ValueError("timepts must have at least two entries, each later than the last")
        state = np.zeros(self.nstates) if initial_state is None else checks.vector("initial_state", initial_state)
        if len(state) != self.nstates:
            raise ValueError(f"initial_state has {len(state)} entries, but the system has {self.nstates} states")
        drive, stops, largest = self._drive(timepts, inputs)
        solve, (A, B, *couplings) = self._standard_form()
        speed = _radius(A) + largest * sum(map(_radius, couplings)) if solve is None else 0.0

        def rate(time: float, x: Array) -> Array:
            u = drive(time)
            change = A @ x + B @ u
            for N, level in zip(couplings, u, strict=True):
                change += level * (N @ x)
            return change if solve is None else solve(change)

        def jacobian(time: float, x: Array) -> Any:
            return A + sum(level * N for N, level in zip(couplings, drive(time), strict=True))

        push = np.abs(B if solve is None else solve(B)).max() * largest
        size = max(push * min(np.diff(timepts).mean(), 1 / (speed or 1e-300)), np.abs(state).max(), 1e-300)
        states = integration.integrate(
            rate, jacobian if integration.is_stiff(speed, timepts) else None, state, stops, size
        )
        outputs = np.array([self.C @ x for x in states])[np.searchsorted(stops, timepts)].T
        return ct.TimeResponseData(
            timepts,
            outputs,
            None,
            np.array([drive(time) for time in timepts]).T,
            issiso=self.noutputs == self.ninputs == 1,
        )

    def to_nlsys(self) -> ct.NonlinearIOSystem:
        """The same model for python-control. Its solver needs `max_step` set, or it can step over a short pulse."""
        solve, (A, B, *couplings) = self._standard_form()

        def update(time: float, x: Array, u: Array, params: Any) -> Array:
            change = A @ x + B @ u + sum(level * (N @ x) for N, level in zip(couplings, u, strict=True))
            return change if solve is None else solve(change)

        return ct.nlsys(
            update,
            lambda time, x, u, params: self.C @ x,
            states=self.nstates,
            inputs=self.ninputs,
            outputs=self.noutputs,
            dt=0,
        )

    def _standard_form(self) -> tuple[Callable[[Array], Array] | None, list[Any]]:
        """`A`, `B` and the couplings with `E` divided out or, if that would fill a large matrix, the solve with `E`."""
        matrices, diagonal = [self.A, self.B, *self.couplings], self.E.diagonal()
        try:
            factored = Factored(self.E)
        except np.linalg.LinAlgError:
            raise ValueError(
                "E is singular, so the model cannot be simulated; eliminate its algebraic equations first"
            ) from None
        if (self.E != 0).sum() == len(diagonal) and diagonal.all():
            return None, [scipy.sparse.diags_array(1 / diagonal, format="csr") @ matrix for matrix in matrices]
        return (
            (factored.solve, matrices)
            if self.nstates > DENSE_LIMIT
            else (None, [factored.solve(dense(matrix)) for matrix in matrices])
        )

    def _drive(self, timepts: Array, inputs: Any) -> tuple[Callable[[float], Array], Array, float]:
        """The input as a function of time, the instants that no step may cross, and its largest size."""
        if not callable(inputs):
            values = np.atleast_2d(checks.array("inputs", inputs, real=True))
            values = np.full((self.ninputs, len(timepts)), values.item()) if values.size == 1 else values
            if values.shape != (self.ninputs, len(timepts)):
                raise ValueError(
                    f"inputs has shape {values.shape}, but must be ({self.ninputs}, {len(timepts)}): inputs by time"
                )
            return (
                lambda time: np.array([np.interp(time, timepts, row) for row in values]),
                timepts,
                float(np.abs(values).max()),
            )

        def drive(time: float) -> Array:
            return np.asarray(inputs(time), float).reshape(self.ninputs)

        if (first := checks.array("the input function's value", inputs(timepts[0]), real=True)).size != self.ninputs:
            raise ValueError(
                f"the input function returns {first.size} values, but the system has {self.ninputs} inputs"
            )
        fine = np.linspace(timepts[0], timepts[-1], integration.SEARCH + 1)
        try:
            values = np.asarray(inputs(fine), float).reshape(self.ninputs, len(fine))
        except (TypeError, ValueError):
            values = np.array([drive(time) for time in fine]).T
        extra = integration.jumps(fine, checks.array("the input function's values", values))
        apart = np.abs(extra - timepts[np.searchsorted(timepts, extra - 1e-3 * (fine[1] - fine[0]))]) > 1e-3 * (
            fine[1] - fine[0]
        )
        return drive, np.union1d(timepts, extra[apart]), float(np.abs(values).max())

    def __repr__(self) -> str:
        return f"<BilinearSystem: {self.nstates} states, {self.noutputs} outputs, {self.ninputs} inputs>"


def _radius(matrix: Any) -> float:
    """The largest eigenvalue's size or, for a sparse or large matrix, a bound on it."""
    if scipy.sparse.issparse(matrix) or len(matrix) > 300:
        return float(abs(matrix).sum(axis=1).max())
    return float(np.abs(np.linalg.eigvals(matrix)).max())
