"""Models and reports as a tree of JSON with arrays beside it. Only the types listed here are ever rebuilt."""

import re
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import scipy.sparse

from ..._host import systems
from ..._numerics.frequency.estimate import Estimate
from ..._numerics.linalg.arrays import Array
from ..._numerics.parametric.barycentric import Barycentric
from ..._numerics.parametric.frozen import Freezing
from ..._numerics.process.estimate import Candidate, ProcessEstimate
from ..._numerics.process.model import Process
from ..._numerics.time.prediction.estimate import RecordEstimate
from ..._reports.bilinear import BilinearReport
from ..._reports.design import LddcReport, ReferenceReport, SynthesisReport
from ..._reports.fit import AdaptiveReport, FitReport
from ..._reports.models import ProjectionReport
from ..._reports.parametric import ParametricReport
from ..._reports.process import ProcessReport
from ..._reports.stability import StabilityReport
from ..._reports.time import TimeReport
from ..._systems.bilinear import BilinearSystem
from ..._systems.delay import DelaySystem
from ..._systems.descriptor import DescriptorSystem
from ..._systems.parametric import ParametricSystem

_FIT = (
    "warnings method order order_reason singular_values error held_out_error noise_level stability weights refined "
    "wild unresolved omega data fitted poles dt inputs outputs gain_fault estimate"
)
_ESTIMATE = "omega period values unit transposed weights rounding model degrees stable known"
#: The file format: for each stored type name, the class that it rebuilds and its stored field names. Stored names
#: never change. To rename an attribute, write "stored:attribute". A new field needs a default, for the older files.
RECORDS: dict[str, tuple[Any, str]] = {
    "FitReport": (FitReport, _FIT),
    "AdaptiveReport": (AdaptiveReport, f"{_FIT} evaluations check_error"),
    "TimeReport": (
        TimeReport,
        "warnings order order_reason singular_values error held_out_error stability delays samples time measured "
        "simulated split poles dt outputs inputs noise_model hum drift input_offset output_offset initial_state start "
        "closed_loop skew estimate",
    ),
    "BilinearReport": (
        BilinearReport,
        "warnings order order_reason depth singular_values error held_out stability omega data fitted poles errors",
    ),
    "ParametricReport": (
        ParametricReport,
        "warnings order parameter_order order_reason error held_out_error singular_values parameter_singular_values "
        "scan unstable poles parameters omega data fitted dt held_out_errors logarithmic",
    ),
    "ProjectionReport": (ProjectionReport, "warnings method order error removed kept poles dt"),
    "ReferenceReport": (
        ReferenceReport,
        "warnings order zeros poles delay relative_degree unstable_poles changes peak omega desired reference",
    ),
    "LddcReport": (
        LddcReport,
        "warnings order order_reason stability closed_loop_error noise_gain singular_values hold omega ideal "
        "controller reference closed_loop dt inputs outputs",
    ),
    "SynthesisReport": (
        SynthesisReport,
        "warnings structure order gamma parameters stability notes omega gains dt "
        "cost bandwidth max_sensitivity max_gain hold",
    ),
    "StabilityReport": (
        StabilityReport,
        "warnings verdict reason omega determinant poles unstable_controller_poles dt",
    ),
    "Estimate": (Estimate, _ESTIMATE),
    "RecordEstimate": (RecordEstimate, f"{_ESTIMATE} angles record noise spread transients scales delays"),
    "ProcessReport": (
        ProcessReport,
        "warnings order_reason error order_errors omega time data fitted inputs outputs estimate",
    ),
    "ProcessEstimate": (ProcessEstimate, "groups"),
    "ProcessCandidate": (Candidate, "channels root probability"),
    "Process": (Process, "numerator denominator delay integrators lag repeats"),
    "Barycentric": (Barycentric, "nodes knots numerator denominator"),
    "ParametricSystem": (
        ParametricSystem,
        "form transposed gains omega bounds order dt input_labels output_labels report scales freezing",
    ),
    "Freezing": (Freezing, "tol stable leeway floor overrules"),
}
LABELS = ("dt", "input_labels", "output_labels", "name")
#: For each other model, the arguments that rebuild it, and the attributes set afterwards.
MODELS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "StateSpace": (ct.StateSpace, ("A", "B", "C", "D", *LABELS, "state_labels"), ("report",)),
    "TransferFunction": (ct.TransferFunction, ("num_list", "den_list", *LABELS), ()),
    "FrequencyResponseData": (ct.FrequencyResponseData, ("frdata", "omega", *LABELS), ("variance", "coherence")),
    "DescriptorSystem": (DescriptorSystem, ("E", "A", "B", "C", "D", "dt"), ("input_labels", "output_labels", "name")),
    "DelaySystem": (
        DelaySystem,
        ("E", "A", "B", "C", "D", "state_delays", "input_delays", "output_delays"),
        ("input_labels", "output_labels", "name", "report"),
    ),
    "BilinearSystem": (BilinearSystem, ("A", "N", "B", "C", "E"), ("report",)),
}
#: The attributes in which python-control keeps the parts of an interconnection.
WIRING = r"syslist(_index)?|\w+_offset|\w+_map|connection_type"


def attributes_of(kind: str) -> dict[str, str]:
    """For each stored field of this stored type, the attribute that holds it."""
    if kind in MODELS:
        _, arguments, attributes = MODELS[kind]
        return {name: name for name in (*arguments, *attributes)}
    entries = [entry.split(":") for entry in RECORDS[kind][1].split()]
    return {entry[0]: entry[-1] for entry in entries}


def kind_of(value: Any) -> str | None:
    """The name under which a model is stored; None if `value` is not one."""
    if isinstance(value, ParametricSystem):
        return "ParametricSystem"
    return next((name for name, entry in MODELS.items() if isinstance(value, entry[0])), None)


def encode(value: Any, arrays: list[Array]) -> Any:
    """The tree. Arrays are appended to `arrays`, and named by their place."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and not np.ma.is_masked(value):
        arrays.append(np.asarray(value))
        return {"array": len(arrays) - 1, "shape": value.shape, "dtype": value.dtype.name}
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csc_array(value)
        return {"sparse": encode((matrix.data, matrix.indices, matrix.indptr), arrays), "shape": matrix.shape}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [encode(entry, arrays) for entry in value]}
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {"dict": {key: encode(entry, arrays) for key, entry in value.items()}}
        return {"pairs": encode(list(value.items()), arrays)}
    kind = next((name for name, (record, _) in RECORDS.items() if type(value) is record), None) or kind_of(value)
    if kind is None:
        raise TypeError(f"a {type(value).__name__} cannot be saved")
    fields = {stored: getattr(value, attribute, None) for stored, attribute in attributes_of(kind).items()}
    tree: dict[str, Any] = {"type": kind, "fields": _encode_named(fields, arrays)}
    if kind in MODELS and (others := _other_attributes(value, kind, fields)):
        tree["attributes"] = _encode_named(others, arrays)
    # python-control has no public sign of ``smooth=True``.
    if getattr(value, "_ifunc", None) is not None:
        tree["smooth"] = True
    return tree


def _encode_named(attributes: dict[str, Any], arrays: list[Array]) -> dict[str, Any]:
    trees = {}
    for name, value in attributes.items():
        try:
            trees[name] = encode(value, arrays)
        except TypeError as error:
            raise TypeError(f"{error}, in {name}") from None
    return trees


def _other_attributes(model: Any, kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    """What a model rebuilt from its `fields` would lack: settings such as `params`, and a user's own attributes."""
    rebuilt = vars(_model(kind, fields))
    others = {}
    for name, value in vars(model).items():
        if name in fields or isinstance(getattr(type(model), name, None), cached_property):
            continue
        if name.startswith("_") and not isinstance(value, bool | str):
            continue
        if name not in rebuilt:
            # An interconnection is saved as the system that it makes, without its wiring.
            is_lacking = not (isinstance(model, ct.InterconnectedSystem) and re.fullmatch(WIRING, name))
        else:
            # Matrices and functions follow from the fields.
            is_setting = isinstance(rebuilt[name], bool | str | dict | None)
            is_lacking = is_setting and (type(value) is not type(rebuilt[name]) or value != rebuilt[name])
        if is_lacking:
            others[name] = value
    return others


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
    if "complex" in tree:
        return complex(*tree["complex"])
    if "pairs" in tree:
        return dict(decode(tree["pairs"], arrays))
    if "dict" in tree:
        return {key: decode(entry, arrays) for key, entry in tree["dict"].items()}
    if "type" not in tree:
        entries = [decode(entry, arrays) for entry in tree["list" if "list" in tree else "tuple"]]
        return entries if "list" in tree else tuple(entries)
    kind = tree["type"]
    attributes = attributes_of(kind)
    fields = {attributes[stored]: decode(entry, arrays) for stored, entry in tree["fields"].items()}
    if kind in MODELS:
        model = _model(kind, fields, smooth=tree.get("smooth", False))
        vars(model).update({name: decode(entry, arrays) for name, entry in tree.get("attributes", {}).items()})
        return model
    return RECORDS[kind][0](**fields)


def _model(kind: str, fields: dict[str, Any], *, smooth: bool = False) -> Any:
    build, arguments, attributes = MODELS[kind]
    if "name" not in arguments:
        model = build(**{name: fields[name] for name in arguments})
    else:
        data = [fields[key] for key in arguments[: arguments.index("dt")]]
        if kind == "StateSpace":
            model = systems.state_space(data, fields["dt"])
        else:
            model = build(*data, dt=fields["dt"], **({"smooth": True} if smooth else {}))
        _label(model, fields)
    # An older file may lack some.
    for attribute in fields.keys() & attributes:
        setattr(model, attribute, fields[attribute])
    return model


def _label(model: Any, fields: dict[str, Any]) -> None:
    """Name a python-control system and its signals, also in ways that its constructor refuses."""
    # A name that is only a serial number could be another system's by now.
    if fields["name"] and not re.fullmatch(r"sys\[\d*\]", fields["name"]):
        model.name = fields["name"]
    # Where labels repeat, the list is too short. The index itself is then among the other attributes.
    for signal in ("input", "output", "state"):
        labels = fields.get(f"{signal}_labels") or ()
        if len(labels) == getattr(model, f"n{signal}s"):
            setattr(model, f"{signal}_index", {label: k for k, label in enumerate(labels)})
