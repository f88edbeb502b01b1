"""Models and reports as a tree of JSON with arrays beside it. Only the types listed here are ever rebuilt."""

import dataclasses
from typing import Any

import control as ct
import numpy as np
import scipy.sparse

from .._host import systems
from .._numerics.arrays import Array
from .._numerics.barycentric import Barycentric
from .._reports.bilinear import BilinearReport
from .._reports.design import LddcReport, ReferenceReport, SynthesisReport
from .._reports.fit import AdaptiveReport, FitReport
from .._reports.models import ProjectionReport
from .._reports.parametric import ParametricReport
from .._reports.stability import StabilityReport
from .._reports.time import TimeReport
from .._systems.bilinear import BilinearSystem
from .._systems.delay import DelaySystem
from .._systems.descriptor import DescriptorSystem
from .._systems.parametric import ParametricSystem

REPORTS = (
    AdaptiveReport,
    BilinearReport,
    FitReport,
    LddcReport,
    ParametricReport,
    ProjectionReport,
    ReferenceReport,
    StabilityReport,
    SynthesisReport,
    TimeReport,
)
#: The names and fields of these are part of the file format.
RECORDS: dict[str, Any] = {kind.__name__: kind for kind in (*REPORTS, Barycentric, ParametricSystem)}
LABELS = ("dt", "input_labels", "output_labels", "name")
#: For each other model, the arguments that rebuild it, and the attributes set afterwards.
MODELS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "StateSpace": (ct.StateSpace, ("A", "B", "C", "D", *LABELS, "state_labels"), ("report",)),
    "TransferFunction": (ct.TransferFunction, ("num_list", "den_list", *LABELS), ()),
    "FrequencyResponseData": (ct.FrequencyResponseData, ("frdata", "omega", *LABELS), ("variance", "coherence")),
    "DescriptorSystem": (DescriptorSystem, ("E", "A", "B", "C", "D", "dt"), ()),
    "DelaySystem": (DelaySystem, ("E", "A", "B", "C", "D", "state_delays", "input_delays", "output_delays"), ()),
    "BilinearSystem": (BilinearSystem, ("A", "N", "B", "C", "E"), ("report",)),
}


def kind_of(value: Any) -> str | None:
    """The name under which a model is stored; None if `value` is not one."""
    if isinstance(value, ParametricSystem):
        return "ParametricSystem"
    return next((name for name, entry in MODELS.items() if isinstance(value, entry[0])), None)


def encode(value: Any, arrays: list[Array]) -> Any:
    """The tree. Arrays are appended to `arrays`, and named by their place."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        arrays.append(np.asarray(value))
        return {"array": len(arrays) - 1, "shape": value.shape, "dtype": value.dtype.name}
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csc_array(value)
        return {"sparse": encode((matrix.data, matrix.indices, matrix.indptr), arrays), "shape": matrix.shape}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encode(entry, arrays) for entry in value]}
    if isinstance(value, dict):
        return {"dict": {str(key): encode(entry, arrays) for key, entry in value.items()}}
    if type(value) in RECORDS.values():
        kind, names = type(value).__name__, [field.name for field in dataclasses.fields(value)]
    elif kind := kind_of(value) or "":
        names = [*MODELS[kind][1], *MODELS[kind][2]]
    else:
        raise TypeError(
            f"a {type(value).__name__} cannot be saved; if it is another package's report, set report to None first"
        )
    return {"type": kind, "fields": {name: encode(getattr(value, name, None), arrays) for name in names}}


def decode(tree: Any, arrays: list[Array]) -> Any:
    """The value that `encode` was given."""
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return np.array(arrays[tree["array"]], tree["dtype"]).reshape(tree["shape"])
    if "sparse" in tree:
        matrix = scipy.sparse.csc_array(decode(tree["sparse"], arrays), tuple(tree["shape"]))
        matrix.check_format()
        return matrix
    if "dict" in tree:
        return {key: decode(entry, arrays) for key, entry in tree["dict"].items()}
    if "type" not in tree:
        entries = [decode(entry, arrays) for entry in tree["list" if "list" in tree else "tuple"]]
        return entries if "list" in tree else tuple(entries)
    fields = {name: decode(entry, arrays) for name, entry in tree["fields"].items()}
    return RECORDS[tree["type"]](**fields) if tree["type"] in RECORDS else _model(tree["type"], fields)


def _model(kind: str, fields: dict[str, Any]) -> Any:
    build, arguments, attributes = MODELS[kind]
    if "name" not in arguments:
        model = build(**{name: fields[name] for name in arguments})
    else:
        name = None if systems.is_generic(fields["name"]) else fields["name"]
        inputs, outputs = fields["input_labels"], fields["output_labels"]
        data = [fields[key] for key in arguments[: arguments.index("dt")]]
        if kind == "StateSpace":
            model = systems.state_space(data, fields["dt"], inputs, outputs, None, name, fields["state_labels"])
        else:
            model = build(*data, dt=fields["dt"], inputs=inputs, outputs=outputs, name=name)
    for attribute in attributes:
        setattr(model, attribute, fields[attribute])
    return model
