"""Which coefficients of ``H = N D^-1`` are unknowns.

In frequency, ``N`` and ``D`` are polynomial matrices. The column degrees of ``D`` differ by one at most and add up to
the order, as those of a generic system do (Kailath 1980, "Linear Systems"). So no state is surplus.

In the parameters, ``N`` and ``D`` each have their own degrees. If both had a degree to spare, they could share a factor
``p - p0``. Noise would part its two copies, and leave a pole of the response at ``p0``. A limit on the total degree
keeps the number of terms below that of scattered rows.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..linalg.arrays import Array
from .interpolation import with_entry


@dataclass(frozen=True)
class Structure:
    """The `order`, the degrees of ``N`` and ``D`` in each parameter, their `total` degree, and the relative degree."""

    order: int
    numerator: tuple[int, ...]
    denominator: tuple[int, ...]
    total: int
    relative_degree: int = 0

    @property
    def degrees(self) -> tuple[int, ...]:
        """Of the model, in each parameter."""
        return tuple(map(max, self.numerator, self.denominator))

    def exponents(self) -> tuple[Array, Array]:
        """Of the terms of ``N`` and of ``D`` in the parameters, each as (terms, parameters)."""
        N, D = (
            np.array([powers for powers in product(*(range(d + 1) for d in degrees)) if sum(powers) <= self.total])
            for degrees in (self.numerator, self.denominator)
        )
        return N, D

    def column_degrees(self, inputs: int) -> list[int]:
        """Those of ``D`` in frequency, largest first."""
        return [math.ceil((self.order - column) / inputs) for column in range(inputs)]

    def unknowns(self, outputs: int, inputs: int) -> int:
        """The number of real coefficients."""
        N, D = self.exponents()
        columns = self.column_degrees(inputs)
        in_numerator = sum(degree + 1 - self.relative_degree for degree in columns)
        return len(N) * outputs * in_numerator + len(D) * inputs * (self.order + inputs)

    def with_degree(self, axis: int, degree: int) -> "Structure":
        """With this degree of both ``N`` and ``D`` in one parameter, or less where one has less and it is lowered."""
        raising = degree > self.degrees[axis]
        N, D = (
            with_entry(degrees, axis, degree if raising else min(degree, degrees[axis]))
            for degrees in (self.numerator, self.denominator)
        )
        return replace(self, numerator=N, denominator=D, total=max(self.total, degree)).reduced()

    def reduced(self) -> "Structure":
        """The same terms, with no limit higher than it needs to be, so that equal structures compare equal."""
        N, D = (tuple(min(d, self.total) for d in degrees) for degrees in (self.numerator, self.denominator))
        return replace(self, numerator=N, denominator=D, total=min(self.total, max(sum(N), sum(D))))

    def higher_degrees(self) -> list["Structure"]:
        """One step up: in each parameter, in the total degree, and in all of those."""
        steps = [self.with_degree(axis, degree + 1) for axis, degree in enumerate(self.degrees)]
        above = tuple(degree + 1 for degree in self.degrees)
        steps.append(replace(self, total=self.total + 1).reduced())
        steps.append(replace(self, numerator=above, denominator=above, total=self.total + 1))
        return [step for step in dict.fromkeys(steps) if step != self]

    def one_sided(self, lower: "Structure") -> list["Structure"]:
        """With the degrees of ``N``, or those of ``D``, back at those of a `lower` structure."""
        halves = [replace(self, numerator=lower.numerator), replace(self, denominator=lower.denominator)]
        return [half.reduced() for half in halves if half != self]

    def higher_orders(self) -> list["Structure"]:
        """With one more pole, and with a pair more."""
        return [replace(self, order=self.order + more) for more in (1, 2)]

    def smaller(self, *, finely: bool) -> list["Structure"]:
        """One step down: in each parameter and in the order; if `finely`, also in ``N`` or ``D`` alone."""
        steps = [self.with_degree(axis, degree - 1) for axis, degree in enumerate(self.degrees) if degree]
        steps += [replace(self, order=self.order - fewer) for fewer in (1, 2) if fewer <= self.order]
        if not finely:
            return steps
        if self.total:
            steps.append(replace(self, total=self.total - 1))
        for axis, (above, below) in enumerate(zip(self.numerator, self.denominator, strict=True)):
            if above:
                steps.append(replace(self, numerator=with_entry(self.numerator, axis, above - 1)))
            if below:
                steps.append(replace(self, denominator=with_entry(self.denominator, axis, below - 1)))
        steps.append(replace(self, relative_degree=self.relative_degree + 1))
        return list(dict.fromkeys(step.reduced() for step in steps))
