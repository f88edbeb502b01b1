"""Rational functions of frequency and parameters, ``H = N D^-1``, in barycentric form.

``N`` and ``D`` are sums over products of Cauchy functions ``1 / ((x - node)(q - knot) ...)``. Their coefficients are
matrices (Vojkovic, Quero, Poussot-Vassal and Vuillemin 2023), and real: the frequency nodes come in conjugate pairs,
whose two functions are combined into real ones.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.linalg

from ..linalg.arrays import EPS, Array
from ..lti.modal import state_pair
from ..lti.realization import Realization


@dataclass(frozen=True, eq=False)
class Barycentric:
    """Frequency `nodes`, one of each pair; `knots` for each parameter; coefficients (frequency, knot, rows, inputs)."""

    nodes: Array
    knots: tuple[Array, ...]
    numerator: Array
    denominator: Array

    @property
    def degree(self) -> int:
        """In frequency; the model has this many states for each input."""
        return len(self.denominator) - 1

    def parts(self, points: Array, parameters: Array) -> tuple[Array, Array]:
        """``N`` and ``D`` as (points, parameter rows, rows, inputs)."""
        along = frequency_basis(self.nodes, points)
        across = parameter_basis(self.knots, parameters)
        return _combined(self.numerator, along, across), _combined(self.denominator, along, across)

    def polynomial_denominator(self, points: Array, parameters: Array) -> Array:
        """``D`` times the products of ``q - knot``, which makes it a polynomial in the parameters."""
        factors = [
            np.prod(np.where(np.eye(len(own), dtype=bool), 1, (column[:, None] - own)[:, None]), axis=2)
            for column, own in zip(parameters.T, self.knots, strict=True)
        ]
        return _combined(self.denominator, frequency_basis(self.nodes, points), _products(factors))

    def __call__(self, points: Array, parameters: Array) -> Array:
        """The values, as (points, parameter rows, outputs, inputs)."""
        N, D = self.parts(points, parameters)
        return N @ inverse(D)

    def pencil(self, parameter: Array) -> tuple[Array, Array, Array, Array]:
        """A descriptor realisation ``E, A, B, C``. A lone parameter enters `A` alone, and affinely.

        After Antoulas, Ionita and Lefteriu 2012, "On two-variable rational interpolation".
        """
        outputs, inputs = self.numerator.shape[2:]
        E1, A1 = self._null_pencil
        J, tau = self._parameter_blocks(parameter)
        D, N = (part.transpose(1, 2, 0, 3).reshape(-1, A1.shape[1]) for part in (self.denominator, self.numerator))
        sides = scipy.linalg.block_diag(np.kron(J, np.eye(inputs)), np.kron(np.hstack([J, tau]), np.eye(outputs)))
        blank = np.zeros((len(A1), sides.shape[1]))
        E = scipy.linalg.block_diag(E1, np.zeros(sides.shape))
        A = np.block([[A1, blank], [-np.vstack([D, N]), -sides]])
        B = np.vstack([np.zeros((len(A1), inputs)), np.kron(tau, np.eye(inputs)), np.zeros((len(N), inputs))])
        C = -np.eye(len(A))[-outputs:]
        return E, A, B, C

    def _parameter_blocks(self, parameter: Array) -> tuple[Array, Array]:
        """``J``, whose columns are orthogonal to the parameter basis here, and a column ``tau`` that completes them."""
        if len(self.knots) != 1:
            tau = parameter_basis(self.knots, parameter[None]).T
            return scipy.linalg.null_space(tau.T), tau
        knots = self.knots[0]
        gaps = parameter[0] - knots
        J = np.column_stack([np.full(len(knots) - 1, gaps[0]), -np.diag(gaps[1:])]).T
        return J, polynomial_weights(knots)[:, None]

    def poles(self, parameter: Array) -> Array:
        """The finite roots of ``D`` at one parameter value."""
        E, A = self._null_pencil
        _, D = self._frozen_coefficients(parameter)
        roots = scipy.linalg.eigvals(np.vstack([A, D / np.abs(D).max()]), np.vstack([E, np.zeros_like(D)]))
        return roots[np.isfinite(roots)]

    def _frozen_coefficients(self, parameter: Array) -> tuple[Array, Array]:
        """Those of ``N`` and ``D`` at one parameter value, as (rows, frequency functions and inputs)."""
        across = parameter_basis(self.knots, parameter[None])[0]
        N, D = (np.einsum("b,abij->iaj", across, part) for part in (self.numerator, self.denominator))
        return N.reshape(len(N), -1), D.reshape(len(D), -1)

    def realization(self, parameter: Array) -> Realization:
        """The state-space model at one parameter value, with `degree` states for each input.

        With ``v' = F v + G w`` for the frequency basis, ``u = D v`` and ``y = N v``. So ``v = Z state + G (D G)^-1 u``,
        where ``Z`` spans the null space of ``D``. It fails, or loses digits, if a pole is at or near infinity.
        """
        N, D = self._frozen_coefficients(parameter)
        F, G = self._states
        # The states are entries of v. Unlike an orthogonal basis, this mixes no slow node with a fast one.
        given, kept = np.split(scipy.linalg.qr(D, mode="r", pivoting=True, check_finite=False)[1], [len(D)])
        Z = np.eye(len(F))[:, kept]
        Z[given] = -np.linalg.solve(D[:, given], D[:, kept])
        lift = G @ np.linalg.inv(D @ G)
        slope = F[kept] - lift[kept] @ (D @ F)
        return Realization(slope @ Z, slope @ lift, N @ Z, N @ lift)

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        """The `basis_states`, for each input."""
        F, G = (np.kron(matrix, np.eye(self.denominator.shape[2])) for matrix in basis_states(self.nodes))
        return F, G

    @cached_property
    def _null_pencil(self) -> tuple[Array, Array]:
        """The real ``E, A`` for which ``x E - A`` annuls the frequency basis at ``x``, for each input."""
        A, ones = basis_states(self.nodes)
        E = scipy.linalg.null_space(ones.T).T
        identity = np.eye(self.denominator.shape[2])
        return np.kron(E, identity), np.kron(E @ A, identity)


def _combined(coefficients: Array, along: Array, across: Array) -> Array:
    """The sum over the functions `along` frequency and `across` the parameters, as (points, parameter rows, ...)."""
    return np.tensordot(along, np.tensordot(across, coefficients, (1, 1)), (1, 1))


def _cauchy(points: Array, nodes: Array) -> Array:
    """``1 / (point - node)``; on a node so large that only that term counts."""
    gaps = points[:, None] - nodes
    return 1 / np.where(gaps == 0, EPS**2 * (np.abs(nodes) + 1), gaps)


def polynomial_weights(knots: Array) -> Array:
    """The barycentric weights of polynomial interpolation, ``1 / prod(knot - other knots)``, with the largest 1."""
    weights = 1 / np.prod(knots[:, None] - knots + np.eye(len(knots)), axis=1)
    return weights / np.abs(weights).max()


def basis_states(nodes: Array) -> tuple[Array, Array]:
    """The real ``F`` and column ``G`` for which the frequency basis is ``(x I - F)^-1 G``."""
    return state_pair(nodes, np.ones((len(nodes), 1), complex))


def frequency_basis(nodes: Array, points: Array) -> Array:
    """The `basis_states` at the points, as rows of unit length."""
    upper = _cauchy(points, nodes)
    lower = _cauchy(points, nodes.conj())
    # A real node has no second function.
    used = np.column_stack([np.ones(len(nodes), bool), nodes.imag != 0])
    both = np.stack([(upper + lower) / 2, (upper - lower) / 2j], axis=2)[:, used]
    return both / np.linalg.norm(both, axis=1, keepdims=True)


def parameter_basis(knots: tuple[Array, ...], parameters: Array) -> Array:
    """Products of the Cauchy functions of each parameter, as rows of unit length."""
    factors = [_cauchy(column, own) for column, own in zip(parameters.T, knots, strict=True)]
    return _products([factor / np.linalg.norm(factor, axis=1, keepdims=True) for factor in factors])


def _products(factors: list[Array]) -> Array:
    """For each row, all products of one entry of each factor."""
    return reduce(lambda left, right: (left[:, :, None] * right[:, None]).reshape(len(left), -1), factors)


def inverse(matrices: Array) -> Array:
    """Of small stacked matrices; huge, and not an error, where one is singular."""
    if matrices.shape[-1] == 1:
        return 1 / np.where(matrices == 0, EPS**2, matrices)
    if np.linalg.det(matrices).all():
        return np.linalg.inv(matrices)
    return np.linalg.pinv(matrices, 0)
