"""Which coefficients of ``H = N D^-1`` are unknowns.

In frequency, ``N`` and ``D`` are polynomial matrices. The column degrees of ``D`` add up to the order (Kailath 1980,
"Linear Systems"), so no state is surplus. Those of a generic system differ by one at most; those of one whose inputs
drive separate parts are the orders of the parts.

In the parameters, ``N`` and ``D`` each have their own degrees. If both had a degree to spare, they could share a factor
``p - p0``. Noise would part its two copies, and leave a pole of the response at ``p0``. A limit on the total degree
keeps the number of terms below that of scattered rows.
"""

from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np

from ..linalg.arrays import Array
from .interpolation import with_entry


def generic_columns(order: int, inputs: int) -> tuple[int, ...]:
    """The column degrees of almost every system of this order."""
    return tuple((order + inputs - 1 - column) // inputs for column in range(inputs))


@dataclass(frozen=True)
class Structure:
    """The degrees of the `columns` of ``D`` in frequency, of ``N`` and ``D`` in each parameter, and in all together."""

    columns: tuple[int, ...]
    numerator: tuple[int, ...]
    denominator: tuple[int, ...]
    total: int
    relative_degree: int = 0

    @property
    def order(self) -> int:
        """The number of states."""
        return sum(self.columns)

    @property
    def degrees(self) -> tuple[int, ...]:
        """Of the model, in each parameter."""
        return tuple(map(max, self.numerator, self.denominator))

    @property
    def terms(self) -> int:
        """How many ``N`` and ``D`` together have in the parameters."""
        return sum(map(len, self.exponents()))

    def exponents(self) -> tuple[Array, Array]:
        """Of the terms of ``N`` and of ``D`` in the parameters, each as (terms, parameters)."""
        N, D = (
            np.array([powers for powers in product(*(range(d + 1) for d in degrees)) if sum(powers) <= self.total])
            for degrees in (self.numerator, self.denominator)
        )
        return N, D

    @property
    def numerator_columns(self) -> tuple[int, ...]:
        """The degrees of the columns of ``N`` in frequency; -1 for a column of zeros."""
        return tuple(max(degree - self.relative_degree, -1) for degree in self.columns)

    def unknowns(self, outputs: int) -> int:
        """The number of real coefficients."""
        N, D = self.exponents()
        inputs = len(self.columns)
        return len(N) * outputs * (sum(self.numerator_columns) + inputs) + len(D) * inputs * (self.order + inputs)

    def with_order(self, order: int) -> "Structure":
        """With the `generic_columns` of this order."""
        return replace(self, columns=generic_columns(order, len(self.columns)))

    def _with_states(self, changes: dict[int, int]) -> list["Structure"]:
        """With so many more states in these columns, as a list that is empty if a degree would be negative."""
        columns = tuple(degree + changes.get(column, 0) for column, degree in enumerate(self.columns))
        return [replace(self, columns=columns)] if min(columns) >= 0 else []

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
        return [self.with_order(self.order + more) for more in (1, 2)]

    def other_columns(self) -> list["Structure"]:
        """With a pole or a pair more in one column, or moved to it from another."""
        columns = range(len(self.columns))
        changes = [{column: count} for column in columns for count in (1, 2)]
        changes += [{to: count, away: -count} for to, away in permutations(columns, 2) for count in (1, 2)]
        return [step for change in changes for step in self._with_states(change)]

    def smaller(self, *, finely: bool) -> list["Structure"]:
        """One step down in each parameter and in the order; if `finely`, also in one column, ``N`` or ``D`` alone."""
        coarse = [self.with_degree(axis, degree - 1) for axis, degree in enumerate(self.degrees) if degree]
        coarse += [self.with_order(self.order - fewer) for fewer in (1, 2) if fewer <= self.order]
        if not finely:
            return coarse
        steps = []
        for axis, (above, below) in enumerate(zip(self.numerator, self.denominator, strict=True)):
            if above:
                steps.append(replace(self, numerator=with_entry(self.numerator, axis, above - 1)))
            if below:
                steps.append(replace(self, denominator=with_entry(self.denominator, axis, below - 1)))
        steps += coarse
        for column, fewer in product(range(len(self.columns)), (1, 2)):
            steps += self._with_states({column: -fewer})
        if self.total:
            steps.append(replace(self, total=self.total - 1))
        steps.append(replace(self, relative_degree=self.relative_degree + 1))
        return list(dict.fromkeys(step.reduced() for step in steps))
