"""The one warning class, and how it is raised."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path

PACKAGE = str(Path(__file__).parents[1])


class LoewnerWarning(UserWarning):
    """A result that was returned but should not be trusted unseen. The message says what to try."""

    __module__ = "control_loewner"


def warn(*messages: str) -> None:
    """Raise each message as a `LoewnerWarning` at the user's own line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, LoewnerWarning, stacklevel=level)


def listed(values: Iterable[complex], most: int = 4) -> str:
    """A few numbers for a message, and how many more there are."""
    texts = [f"{value.real:.4g}" if not value.imag else f"{value:.4g}" for value in values]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def counted(count: int, noun: str) -> str:
    """ "1 state", "2 states"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
