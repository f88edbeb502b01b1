"""The gain of a closed-loop map at a finite set of frequencies, and its derivative with respect to the controller.

Each map ``M`` is a linear fractional function of the controller ``K`` in ``u = -K y``, so ``dM = left dK right``. A
simple singular value with the vectors ``u`` and ``v`` changes by ``Re(u' dM v)`` (Apkarian and Noll 2006, "Nonsmooth
H-infinity synthesis"). All responses are stacked, as (points, rows, columns), and ``S = (I + H K)^-1``.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..linalg.arrays import Array
from ..lti.feedback import HUGE, sensitivity


@dataclass(frozen=True, eq=False)
class Rows:
    """The logarithm of a gain of ``M`` at `points` in ``s`` or ``z``; each point is one row of a minimax problem."""

    points: Array
    #: As (variants, points, outputs, inputs): the best estimate of the plant, then others that the data allows.
    H: Array
    weights: dict[str, Array]
    #: The gain is the product of the largest singular values, raised to these powers.
    powers: tuple[float, ...] = (1.0,)
    #: The share of the way from the best estimate's gain to the worst variant's that counts.
    caution: float = 1.0
    #: Where only the size of `H` is known. It then has the phase that takes ``H K`` nearest to -1.
    unknown_phase: Array | None = None

    def matrix(self, H: Array, K: Array) -> Array:
        """``M``."""
        raise NotImplementedError

    def sides(self, H: Array, K: Array) -> tuple[Array, Array]:
        """The factors in ``dM = left dK right``."""
        raise NotImplementedError

    def gains(self, K: Array) -> Array:
        """The value of each row."""
        gains = self._variant_gains(K)
        return gains[0] + self.caution * (gains.max(axis=0) - gains[0])

    def slopes(self, K: Array) -> Array:
        """For each row the matrix ``G`` with which it changes by ``Re sum(G * dK)``."""
        rows = self.narrowed(K, 1)
        count = len(self.powers)
        with np.errstate(all="ignore"):
            # The gain is stationary in the worst phase, so the change of that phase does not count.
            H = rows.plants(K)
            left, right = rows.sides(H, K)
            U, values, Vh = np.linalg.svd(_finite(rows.matrix(H, K)), full_matrices=False)
            before = U[..., :count].conj().swapaxes(-1, -2) @ left
            after = right @ Vh[..., :count, :].conj().swapaxes(-1, -2)
            slopes = np.einsum("vkn,vkni,vkjn->vkij", self.powers / values[..., :count], before, after)
            slopes = slopes[0] + self.caution * (slopes[-1] - slopes[0])
        return np.where(np.isfinite(slopes), slopes, 0)

    def plants(self, K: Array) -> Array:
        """`H`, with the worst phase where that is unknown."""
        if self.unknown_phase is None or not self.unknown_phase.any():
            return self.H
        H = self.H.copy()
        loop = _finite(H[:, self.unknown_phase] @ K[self.unknown_phase])
        gains = loop[..., 0] if loop.shape[-1] == 1 else np.linalg.eigvals(loop)
        largest = np.take_along_axis(gains, np.abs(gains).argmax(axis=-1)[..., None], axis=-1)
        H[:, self.unknown_phase] *= -np.exp(-1j * np.angle(largest))[..., None]
        return H

    def take(self, indices: Array) -> Self:
        """Only these rows."""
        return replace(
            self,
            points=self.points[indices],
            H=self.H[:, indices],
            weights={name: weight[indices] for name, weight in self.weights.items()},
            unknown_phase=None if self.unknown_phase is None else self.unknown_phase[indices],
        )

    def narrowed(self, K: Array, count: int) -> Self:
        """With only the best estimate and, at each point, the `count` variants that are worst for `K`."""
        if len(self.H) == 1:
            return self
        worst = np.argsort(-self._variant_gains(K), axis=0)[:count]
        return replace(self, H=np.concatenate([self.H[:1], self.H[worst, np.arange(len(self.points))]]))

    def _variant_gains(self, K: Array) -> Array:
        with np.errstate(all="ignore"):
            M = _finite(self.matrix(self.plants(K), K))
            if 1 in M.shape[-2:]:
                values = np.linalg.norm(M, axis=(-2, -1))[..., None]
            else:
                values = np.linalg.svd(M, compute_uv=False)[..., : len(self.powers)]
        return np.log(np.clip(values, 1 / HUGE, HUGE)) @ self.powers


class MixedRows(Rows):
    """``[w1 S; w2 K S; w3 T]``, of the weights that are given: the error, control and output after a reference.

    With ``wd`` there is a second column, ``[-w1 S H; -w2 K S H; w3 S H] wd``: the same after a load at the input.
    """

    def terms(self, H: Array, K: Array) -> dict[str, Array]:
        """The block rows of ``M``, by the name of their weight."""
        S = _sensitivity(H, K)
        KS = K @ S
        maps = {"w1": S, "w2": KS, "w3": H @ KS}
        if "wd" in self.weights:
            load = H @ self.weights["wd"]
            loaded = {"w1": -S @ load, "w2": -KS @ load, "w3": S @ load}
            maps = {name: np.concatenate([maps[name], loaded[name]], axis=-1) for name in maps}
        return {name: self.weights[name] @ maps[name] for name in maps if name in self.weights}

    def matrix(self, H: Array, K: Array) -> Array:
        """``M``."""
        return np.concatenate(list(self.terms(H, K).values()), axis=-2)

    def sides(self, H: Array, K: Array) -> tuple[Array, Array]:
        """``[-w1 S H; w2 (I - K S H); w3 S H]`` and ``S [I, -H wd]``."""
        S = _sensitivity(H, K)
        SH = S @ H
        maps = {"w1": -SH, "w2": np.eye(H.shape[-1]) - K @ SH, "w3": SH}
        left = np.concatenate([self.weights[name] @ maps[name] for name in maps if name in self.weights], axis=-2)
        return left, np.concatenate([S, -SH @ self.weights["wd"]], axis=-1) if "wd" in self.weights else S


class LoadRows(Rows):
    """``w S H``, from a load at the plant's input to its output, with a scalar weight ``w``."""

    def matrix(self, H: Array, K: Array) -> Array:
        """``M``."""
        return self.weights["w"] * (_sensitivity(H, K) @ H)

    def sides(self, H: Array, K: Array) -> tuple[Array, Array]:
        """``-w S H`` and ``S H``."""
        SH = _sensitivity(H, K) @ H
        return -self.weights["w"] * SH, SH


class LoopGainRows(Rows):
    """``w H K``, with a scalar weight ``w``."""

    def matrix(self, H: Array, K: Array) -> Array:
        """``M``."""
        return self.weights["w"] * (H @ K)

    def sides(self, H: Array, K: Array) -> tuple[Array, Array]:
        """``w H`` and ``I``."""
        return self.weights["w"] * H, np.eye(K.shape[-1])


class GeneralisedRows(Rows):
    """``P11 + P12 Q (I + H Q)^-1 P21`` with ``Q = K - K0``: a generalised plant that ``K0`` has already closed.

    The open plant would serve too, but near its poles on the axis the two terms would be huge and cancel.
    """

    def matrix(self, H: Array, K: Array) -> Array:
        """``M``."""
        Q = K - self.weights["K0"]
        return self.weights["P11"] + self.weights["P12"] @ (Q @ _sensitivity(H, Q)) @ self.weights["P21"]

    def sides(self, H: Array, K: Array) -> tuple[Array, Array]:
        """``P12 (I + Q H)^-1`` and ``(I + H Q)^-1 P21``."""
        Q = K - self.weights["K0"]
        return self.weights["P12"] @ _sensitivity(Q[None], H[0]), _sensitivity(H, Q) @ self.weights["P21"]


def _sensitivity(H: Array, K: Array) -> Array:
    """``S`` for each variant."""
    outputs, inputs = H.shape[-2:]
    S = sensitivity(H.reshape(-1, outputs, inputs), K if len(H) == 1 else np.tile(K, (len(H), 1, 1)))
    return S.reshape(*H.shape[:2], outputs, outputs)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, HUGE)
