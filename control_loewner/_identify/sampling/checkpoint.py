"""Finished samples on disk, so that an interrupted run can go on, and the proof that they are this model's.

A model that is nothing but its matrices is known by their digest. A function may depend on anything: a closure, a
global, a file, a device. So it is evaluated again at a few of the stored frequencies, and has to give the same values.
"""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import control as ct
import numpy as np
import scipy.sparse

from ..._host import checks
from ..._host.checks import Timebase
from ..._host.samples import AGREEMENT
from ..._numerics.linalg.arrays import Array
from ..._systems.delay import DelaySystem
from ..._systems.descriptor import DescriptorSystem

#: The digest of version 1 left out the shapes and roles of the matrices, so its files are checked by their values.
VERSION = 2
MARK = "control_loewner_samples"
#: A header has some 130 characters. No more than this is read of a file that may be anything.
MAX_HEADER = 10_000
#: A function with noise may differ from its stored values by this many times what it differs from itself. With
#: Gaussian noise, three samples do so once in 1e5 runs.
SCATTER = 10


class Checkpoint:
    """A header and one JSON line for each sample. The file only grows, so a crash costs one line at most.

    `evaluate` gives the model's values at some frequencies, as (frequency, outputs, inputs).
    """

    def __init__(
        self, path: str | os.PathLike[str], model: Any, dt: Timebase, evaluate: Callable[[Array], Array]
    ) -> None:
        self._path = Path(path).expanduser()
        digest = _digest(model, dt)
        if not self._path.exists() or not self._path.stat().st_size:
            self._append(json.dumps({MARK: VERSION, "model": digest}))
        # Also a header just written is read back, since another run may have come first.
        with self._path.open(encoding="utf-8", errors="replace") as file:
            first = file.readline(MAX_HEADER)
            stored = self._stored_digest(first)
            rest = file.read()
        self.samples = _parsed(rest)
        if stored and stored != digest:
            self._refuse("holds the samples of another model")
        if not stored and self.samples and not _reproduces(evaluate, self.samples):
            self._refuse("holds the samples of another model: this one gives other values at the same frequencies")
        if not (rest or first).endswith("\n"):
            self._append("")

    def add(self, omega: float, value: Array) -> None:
        """Write one sample through to the disk."""
        self._append(json.dumps([omega, value.real.tolist(), value.imag.tolist()]))

    def _append(self, line: str) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(line + "\n")
            file.flush()
            os.fsync(file.fileno())

    def _stored_digest(self, line: str) -> str | None:
        try:
            header = json.loads(line)
            version = int(header[MARK])
        except (ValueError, TypeError, KeyError):
            self._refuse("is not a file of samples")
        if version > VERSION:
            self._refuse("is from a newer release")
        return header.get("model") if version == VERSION else None

    def _refuse(self, cause: str) -> NoReturn:
        raise ValueError(f"{self._path} {cause}. It is left as it is; pass another path as resume") from None


def _parsed(text: str) -> dict[float, Array]:
    samples = {}
    for line in text.splitlines():
        try:
            omega, real, imag = json.loads(line)
            samples[float(omega)] = np.array(real) + 1j * np.array(imag)
        except (ValueError, TypeError):
            # A crash cut this line short. Its frequency is evaluated again.
            continue
    return samples


def _reproduces(evaluate: Callable[[Array], Array], samples: dict[float, Array]) -> bool:
    """Whether the model gives the stored values at the lowest, the middle and the highest of their frequencies."""
    ordered = sorted(samples)
    omega = np.unique([ordered[0], ordered[len(ordered) // 2], ordered[-1]])
    values = evaluate(omega)
    if {value.shape for value in samples.values()} != {values.shape[1:]}:
        return False
    peak = np.abs(list(samples.values())).max(axis=0)
    gap = np.abs(values - [samples[w] for w in omega.tolist()])
    if np.all(gap <= AGREEMENT * peak):
        return True
    # A measurement does not repeat itself either. Each value counts relative to its size.
    size = np.maximum(np.abs(values), AGREEMENT * peak + np.finfo(float).tiny)
    scatter = np.abs(values - evaluate(omega))
    return bool(np.linalg.norm(gap / size) <= SCATTER * np.linalg.norm(scatter / size))


def _digest(model: Any, dt: Timebase) -> str | None:
    """Of all that the response depends on; None if that is not known, as of a function or a user's subclass."""
    if isinstance(model, ct.StateSpace):
        names = "A B C D"
    elif isinstance(model, ct.TransferFunction):
        names = "num_list den_list"
    elif type(model) is DescriptorSystem:
        names = "E A B C D"
    elif type(model) is DelaySystem:
        names = "E A B C D state_delays input_delays output_delays"
    else:
        return None
    digest = hashlib.sha256(f"{names} {checks.period(dt)}".encode())

    def absorb(part: Any) -> None:
        """Each part follows its size, so that no other parts give the same bytes."""
        if scipy.sparse.issparse(part):
            matrix = scipy.sparse.csc_array(part, copy=True)
            matrix.sum_duplicates()
            absorb([matrix.shape, matrix.data, matrix.indices, matrix.indptr])
        elif isinstance(part, list | tuple):
            digest.update(f"[{len(part)}]".encode())
            for entry in part:
                absorb(entry)
        else:
            array = np.ascontiguousarray(part, "<c16" if np.iscomplexobj(part) else "<f8")
            digest.update(f"{array.dtype.kind}{array.shape}".encode())
            digest.update(array.tobytes())

    absorb([getattr(model, name) for name in names.split()])
    return digest.hexdigest()
