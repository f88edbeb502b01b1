"""Touchstone and UFF58, through the libraries that know them."""

import io
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .._host import checks
from .._host.doubts import warn
from .._numerics.arrays import Array
from .formats import damaged
from .text import read_text

#: Frequencies in rad/s, (outputs, inputs, frequency) values, and the labels of the outputs and the inputs.
Sweep = tuple[Array, Array, list[str] | None, list[str] | None]
#: UFF58's codes for a frequency response function, and for a frequency axis.
RESPONSE, FREQUENCY = 4, 18


def reader_for(path: Path) -> Callable[[Path, str | None], Sweep] | None:
    """The reader that the file's ending calls for, if any."""
    ending = path.suffix.lower()
    return (
        _touchstone
        if re.fullmatch(r"\.(s\d+p|ts)", ending)
        else _universal
        if ending in (".uff", ".unv", ".uff58", ".uf")
        else None
    )


def _touchstone(path: Path, encoding: str | None) -> Sweep:
    # Not skrf.Network, which first tries to unpickle the file.
    reader, text = (
        checks.extra("skrf.io.touchstone", "files", "reading Touchstone").Touchstone,
        read_text(path, encoding),
    )
    options = re.search(r"(?im)^\s*#[^!\n]*hz[^!\n]*", text)
    if not options:
        raise ValueError(
            f"{path.name} has no option line with the unit of frequency; add one, such as '# GHz S MA R 50'"
        )
    file = io.StringIO(text + "\n")
    file.name = path.name
    with damaged(path, "a Touchstone file"):
        hertz, values = reader(file).get_sparameter_arrays()
    if not len(hertz):
        raise ValueError(f"{path.name} holds no samples")
    if re.search(r"(?i)\s[yzgh](\s|$)", options[0]):
        warn(f"{path.name} holds other parameters than S; they are returned converted to S")
    ports = range(1, values.shape[1] + 1)
    return 2 * np.pi * hertz, values.transpose(1, 2, 0), [f"b{k}" for k in ports], [f"a{k}" for k in ports]


def _universal(path: Path, encoding: str | None) -> Sweep:
    pyuff = checks.extra("pyuff", "files", "reading UFF58")
    try:
        file = pyuff.UFF(str(path))
        sets = [file.read_sets(k) for k, kind in enumerate(file.get_set_types()) if kind == 58]
    except Exception as error:  # pyuff raises nothing more specific
        raise ValueError(f"{path.name} is damaged or is not a universal file ({error})") from error
    sets = [entry for entry in sets if entry["func_type"] == RESPONSE]
    if not sets:
        raise ValueError(
            f"{path.name} holds no frequency response function (data set 58, function type 4); export the FRFs"
        )
    channels = {}
    for entry in sets:
        label = str(entry["abscissa_axis_units_lab"]).strip()
        if (entry["abscissa_spec_data_type"] != FREQUENCY and label.lower() != "hz") or "rad" in label.lower():
            raise ValueError(
                f"{path.name} does not say that its axis is a frequency in Hz (it says {label!r}); export it so"
            )
        if (
            len(entry["x"]) != len(sets[0]["x"])
            or len(entry["data"]) != len(entry["x"])
            or not np.allclose(entry["x"], sets[0]["x"])
        ):
            raise ValueError(
                f"the functions in {path.name} are cut short or have different frequencies; export those of one measurement"
            )
        channels[tuple(f"node {entry[f'{side}_node']} direction {entry[f'{side}_dir']}" for side in ("rsp", "ref"))] = (
            entry["data"]
        )
    outputs, inputs = (list(dict.fromkeys(key[side] for key in channels)) for side in (0, 1))
    omega = 2 * np.pi * np.asarray(sets[0]["x"], float)
    if len(sets) == len(channels) == len(outputs) * len(inputs):
        return omega, np.array([[channels[output, source] for source in inputs] for output in outputs]), outputs, inputs
    warn(
        f"the {len(sets)} functions in {path.name} do not fill a matrix of responses by references, so each is returned as an output"
    )
    return omega, np.array([entry["data"] for entry in sets])[:, None], None, None
