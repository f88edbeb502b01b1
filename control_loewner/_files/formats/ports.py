"""The S, Z, Y, H and G parameters of a network, and one from another.

With the reference resistance ``R`` of a port, its normalised voltage and current are ``v = V / sqrt(R)`` and
``i = I sqrt(R)``, and its waves ``a = (v + i) / 2`` and ``b = (v - i) / 2``. Each kind of parameters takes one of these
at each port as its input, and gives the partner as its output. So the given matrix yields ``v`` and ``i`` for unit
inputs, these yield the inputs ``X`` and outputs ``Y`` of any other kind, and its matrix is ``Y X^-1``.
"""

from dataclasses import dataclass

import numpy as np

from ..._host.formatting import counted
from ..._numerics.linalg.arrays import EPS, Array

#: Frequencies in rad/s, (outputs, inputs, frequency) values, and the labels of the outputs and the inputs.
Sweep = tuple[Array, Array, list[str] | None, list[str] | None]
#: For each kind, its input at every port, or at each of two.
KINDS = {"S": "a", "Z": "i", "Y": "v", "H": "iv", "G": "vi"}
PARTNERS = {"a": "b", "i": "v", "v": "i"}
#: Each quantity as a combination of ``v`` and ``i``, and the power of ``R`` that undoes its normalisation.
COMBINATIONS = {"v": (1, 0), "i": (0, 1), "a": (0.5, 0.5), "b": (0.5, -0.5)}
POWERS = {"v": 0.5, "i": -0.5, "a": 0, "b": 0}


@dataclass(frozen=True, eq=False)
class Network:
    """`matrices` of one `kind` as (frequency, row, column), with a reference and a name for each port."""

    file: str
    kind: str
    hertz: Array
    matrices: Array
    resistances: Array
    names: list[str]
    is_normalised: bool

    def sweep(self, kind: str) -> Sweep:
        """The parameters of this kind, in ohms and siemens."""
        inputs, outputs = self._quantities(kind)
        matrices = self.matrices
        if kind != self.kind:
            normalised = matrices if self.is_normalised else matrices / self._units(self.kind)
            matrices = self._converted(normalised, kind) * self._units(kind)
        elif self.is_normalised and kind != "S":
            matrices = matrices * self._units(kind)
        return 2 * np.pi * self.hertz, matrices.transpose(1, 2, 0), self._labels(outputs), self._labels(inputs)

    def _labels(self, quantities: str) -> list[str]:
        return [letter + name for letter, name in zip(quantities, self.names, strict=True)]

    def _quantities(self, kind: str) -> tuple[str, str]:
        """The letter of the input at each port, and that of the output."""
        count = len(self.names)
        inputs = KINDS[kind] * count if len(KINDS[kind]) == 1 else KINDS[kind]
        if len(inputs) != count:
            raise ValueError(f"{self.file} has {counted(count, 'port')}, but {kind} parameters need two")
        return inputs, "".join(PARTNERS[letter] for letter in inputs)

    def _units(self, kind: str) -> Array:
        """The factor from each normalised entry to the physical one."""
        if self.resistances.imag.any() or not np.all(self.resistances.real > 0):
            raise ValueError(
                f"{self.file} has a reference that is not a positive resistance, so it cannot be converted; "
                "export it again with one, such as 50 ohms"
            )
        inputs, outputs = (self.resistances.real ** [POWERS[x] for x in side] for side in self._quantities(kind))
        return outputs[:, None] / inputs

    def _converted(self, normalised: Array, kind: str) -> Array:
        # For each port, the map from the given input and output to the wanted ones.
        change = self._combinations(kind) @ np.linalg.inv(self._combinations(self.kind))
        X, Y = (np.diag(change[:, side, 0]) + change[:, side, 1, None] * normalised for side in (0, 1))
        self._require(np.isfinite(X.sum(axis=(1, 2))), "is not finite", "delete that frequency")
        # X is a sum of two terms, and is singular if no more is left of them than their rounding.
        terms = np.abs(change[:, 0, 0]).max() + np.abs(change[:, 0, 1, None] * normalised).max(axis=(1, 2))
        self._require(
            np.linalg.svd(X, compute_uv=False)[:, -1] > len(self.names) * EPS * terms,
            f"has no {kind} parameters, as they are infinite",
            f"pass parameters={self.kind!r}, or delete that frequency",
        )
        return np.linalg.solve(X.transpose(0, 2, 1), Y.transpose(0, 2, 1)).transpose(0, 2, 1)

    def _combinations(self, kind: str) -> Array:
        """For each port, its input and output in terms of ``v`` and ``i``."""
        pairs = zip(*self._quantities(kind), strict=True)
        return np.array([[COMBINATIONS[source], COMBINATIONS[result]] for source, result in pairs], float)

    def _require(self, is_good: Array, fault: str, cure: str) -> None:
        if not is_good.all():
            raise ValueError(f"the network in {self.file} {fault} at {self.hertz[~is_good][0]:.8g} Hz; {cure}")
