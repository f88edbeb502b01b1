"""Many short strings in little memory."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain

#: Strings looked at to tell the layout.
GLANCE = 200
#: Characters joined into one piece.
PIECE = 16_000


class Strings:
    """The lines of a file, or the cells of a column. None may hold a line end.

    A Python string takes some 50 bytes more than its text, so they are kept joined in pieces, and are cut apart one
    piece at a time.
    """

    def __init__(self, strings: Iterable[str] = ()) -> None:
        self._pieces: list[str] = []
        self._starts = [0]
        self._open: tuple[int, list[str]] = (-1, [])
        for batch in batches(strings):
            self.extend(batch)

    def extend(self, strings: Sequence[str]) -> None:
        """Add these as one piece."""
        if strings:
            self._pieces.append("\n".join(strings))
            self._starts.append(self._starts[-1] + len(strings))

    def pieces(self) -> Iterator[list[str]]:
        """All the strings, some at a time."""
        return (piece.split("\n") for piece in self._pieces)

    @cached_property
    def glance(self) -> list[str]:
        """A few from all over."""
        return [self[k] for k in spread(range(len(self)))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.pieces())

    def __getitem__(self, k: int) -> str:
        k = range(len(self))[k]
        piece = bisect_right(self._starts, k) - 1
        if piece != self._open[0]:
            self._open = (piece, self._pieces[piece].split("\n"))
        return self._open[1][k - self._starts[piece]]


def batches(strings: Iterable[str]) -> Iterator[list[str]]:
    """The strings in lists of about `PIECE` characters."""
    batch: list[str] = []
    size = 0
    for string in strings:
        batch.append(string)
        size += len(string) + 1
        if size >= PIECE:
            yield batch
            batch = []
            size = 0
    if batch:
        yield batch


def spread(rows: range) -> range:
    """At most `GLANCE` rows from all over."""
    return rows[:: 1 + len(rows) // GLANCE]
