"""The formats that are made for frequency responses, and state their own units: Touchstone and UFF58."""

from pathlib import Path

from ..._host import checks
from . import ports, touchstone, universal


def read_sweep(
    path: Path, *, parameters: str | None, sheet: str | int | None, encoding: str | None, decimal: str | None
) -> ports.Sweep | None:
    """The response in a file with the ending of such a format; None for any other file."""
    if touchstone.ENDING.fullmatch(path.suffix):
        if parameters is not None:
            parameters = checks.choice("parameters", str(parameters).upper(), ports.KINDS)
        return touchstone.read(path, parameters, encoding, decimal)
    if parameters is not None:
        raise ValueError(f"parameters is for Touchstone files, and {path.name} does not end as they do; leave it out")
    return universal.read_sweep(path, sheet) if path.suffix.lower() in universal.ENDINGS else None
