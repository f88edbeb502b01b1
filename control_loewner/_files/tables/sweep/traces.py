"""Which columns of a sweep belong together.

The parts of a response are paired by the rest of their headings. Their order counts only where the headings name
nothing, and where the choice is open, the file is refused.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise, takewhile

import numpy as np

from .. import units
from ..table import Table
from . import advice
from .columns import FORM, MINUS, Column, level_unit, unclear
from .frequencies import MIN_POINTS

#: A complex column, a real with an imaginary part, or a magnitude with a phase. An input may be a magnitude alone.
Trace = tuple[Column, ...]
PAIRS = (("real", "imag"), ("magnitude", "phase"))
#: An analyser numbers the traces on its screen, and shows the parts of one response as two of them.
SLOT = re.compile(r"(?i)\b(?:trace|trc?)\s*\d+")
#: A setting such as "Vin = 2 V".
INPUT_LEVEL = re.compile(r"(?i)\b(?:[uv]_?in|input (?:voltage|amplitude|level))[\s:=]+\d[\d.,]*\s*m?V\w*")
#: Words that belong to the name of a quantity, as in "Amplitude ratio" and "Phase difference".
NEUTRAL = {"ratio", "factor", "difference", "diff", "response", "level", "value", "log", "pi", "lag", "delay"}


@dataclass(frozen=True)
class Responses:
    """The `traces`; the input that they are to be divided by, if any; and `notes` on what was skipped."""

    traces: list[Trace]
    divisor: Trace = ()
    notes: list[str] = field(default_factory=list)


def responses(table: Table, found: list[Column], skipped: set[int]) -> Responses:
    """The responses among the columns `found`. The caller has asked for those in `skipped` to be left out."""
    parts = [column for column in found if column.kind != "frequency"]
    told_inputs = _told_input(parts)
    drives = [column for column in parts if _is_drive(table, column)]
    asides = [column for column in parts if _is_aside(table, column)]
    free = [column for column in parts if column not in (*told_inputs, *drives, *asides)]
    traces: list[Trace] = [(column,) for column in free if column.kind == "complex"]
    for kinds in PAIRS:
        traces += _paired(table, [column for column in free if column.kind in kinds], kinds, found)
    traces += _named_like_asides(asides, traces)
    traces = [_with_sure_signs(table, trace) for trace in traces]
    divisor = told_inputs or _input_of(traces, parts)
    traces = sorted((trace for trace in traces if trace[0] not in divisor), key=lambda trace: trace[0].index)
    used = {column.index for trace in (*traces, divisor) for column in trace}
    left = [column for column in parts if column.index not in used]
    known = skipped | {column.index for column in found}
    unknown = [k for k in range(len(table.cells)) if k not in known and _may_be_signal(table, k)]
    if not traces:
        raise ValueError(_nothing_found(table, found, left, unknown))
    return Responses(traces, divisor, _notes(table, traces, left, unknown, found, is_divided=bool(divisor)))


def channel_of(column: Column) -> tuple[str, ...]:
    """The name of the channel, however it is spelt and punctuated."""
    if column.side and not column.is_told:
        return column.side, *_numbers(column)
    return tuple(re.findall(r"[^\W_]+", column.stem.lower()))


def _is_constant(table: Table, k: int) -> bool:
    values = table.parsed(k)
    return len(values) > 1 and bool(np.all(values == values[0]))


def _is_drive(table: Table, column: Column) -> bool:
    """A level that is called so, or that never changes."""
    if column.is_told or column.kind != "magnitude":
        return False
    heading = table.heading(column.index)
    is_amplitude = column.unit != "db" and "ampl" in heading.lower()
    is_level = column.is_weak or is_amplitude or "dbm" in heading.lower()
    return is_level and (units.names(heading, "drive") or _is_constant(table, column.index))


def _is_aside(table: Table, column: Column) -> bool:
    """As a phase margin, or the error of a gain."""
    heading = table.heading(column.index)
    is_lag = units.names(heading, "loss") and (units.bracketed(heading) or "").lower() in units.DEGREES
    return not (column.is_told or is_lag) and column.kind != "complex" and units.names(heading, "other")


def _paired(table: Table, columns: list[Column], kinds: tuple[str, str], found: list[Column]) -> list[Trace]:
    """The pairs among columns of two kinds: by name, and then among those that are left, if there is no choice."""
    pairs: list[Trace] = []
    left: list[Column] = []
    channels: dict[tuple[str, ...], list[Column]] = {}
    for column in columns:
        channels.setdefault(channel_of(column), []).append(column)
    for name, namesakes in channels.items():
        firsts, seconds = (_best(namesakes, kind) for kind in kinds)
        # A level without a name gives way to a gain that has one.
        is_outranked = firsts and not name and _rank(firsts[0]) < _rank(_best(columns, kinds[0])[0])
        if not is_outranked and (matched := _matched(table, firsts, seconds)):
            pairs += matched
        else:
            left += namesakes
    firsts, seconds = (_best(left, kind) for kind in kinds)
    if kinds[0] == "magnitude":
        # The input is only to divide by, and a phase that never changes is a setting once the traces have their own.
        firsts = [column for column in firsts if column.side != "in"]
        seconds = [column for column in seconds if column.is_told or not (pairs and _is_constant(table, column.index))]
    if not firsts or not seconds:
        return pairs
    matched = _matched(table, firsts, seconds)
    if matched and not any(_are_other_traces(table, *pair) for pair in matched):
        return pairs + matched
    if pairs and all(map(channel_of, firsts + seconds)):
        return pairs
    raise ValueError(_open_choice(table, firsts, seconds, found))


def _matched(table: Table, firsts: list[Column], seconds: list[Column]) -> list[Trace]:
    """As many of one kind as of the other, paired by what tells each from its fellows; none if that is open.

    The order decides if the columns alternate, or nothing tells them apart, or the caller has named them all.
    """
    if len(firsts) != len(seconds):
        return []
    marks = [_differences([table.headings[column.index] for column in own]) for own in (firsts, seconds)]
    if len(set(marks[0])) == len(firsts) and set(marks[0]) == set(marks[1]):
        return [(first, seconds[marks[1].index(mark)]) for first, mark in zip(firsts, marks[0], strict=True)]
    in_order = sorted(firsts + seconds, key=lambda column: column.index)
    alternate = all(one.kind != other.kind for one, other in pairwise(in_order))
    if alternate or not any(marks[0] + marks[1]) or all(column.is_told for column in in_order):
        return list(zip(firsts, seconds, strict=True))
    return []


def _differences(headings: list[str]) -> list[str]:
    """Each heading less the start and the end that all of them share."""
    start = _shared_start(headings)
    rests = [heading[start:] for heading in headings]
    end = _shared_start([rest[::-1] for rest in rests])
    return [rest[: len(rest) - end] for rest in rests]


def _shared_start(texts: list[str]) -> int:
    """The number of first characters that all the texts have in common."""
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))))


def _rank(column: Column) -> tuple[bool, ...]:
    """What the caller named goes first, then a gain that is stated in full, then an output over its input."""
    is_clear = column.unit is not None
    return column.is_told, is_clear and not column.is_weak, is_clear and column.side == "out", not column.is_weak


def _best(columns: list[Column], kind: str) -> list[Column]:
    """The columns of this kind that rank highest, and of those that share a name, the ones in the first unit."""
    own = [column for column in columns if column.kind == kind]
    best = [column for column in own if _rank(column) == max(map(_rank, own))]
    first_unit = {channel_of(column): column.unit for column in reversed(best)}
    return [column for column in best if column.is_told or column.unit == first_unit[channel_of(column)]]


def _numbers(column: Column) -> list[str]:
    return re.findall(r"\d+", SLOT.sub("", column.stem))


def _are_other_traces(table: Table, one: Column, other: Column) -> bool:
    """Whether two headings name different channels. In "Transmission (dB)", the name may be that of the quantity."""
    if one.is_told and other.is_told:
        return False
    if _numbers(one) and _numbers(other):
        return _numbers(one) != _numbers(other)
    names = [set(re.findall(r"[^\W_]+", SLOT.sub("", column.stem).lower())) - NEUTRAL for column in (one, other)]
    headings = {column.kind: table.headings[column.index] for column in (one, other)}
    is_explicit = all(units.names(heading, kind) or heading.startswith("dB") for kind, heading in headings.items())
    return is_explicit and not (names[0] <= names[1] or names[1] <= names[0])


def _open_choice(table: Table, firsts: list[Column], seconds: list[Column], found: list[Column]) -> str:
    second = seconds[0]
    first = max(firsts, key=lambda column: (column.index < second.index, -abs(column.index - second.index)))
    roles: dict[int, str | None] = {column.index: None for column in firsts + seconds}
    roles |= {column.index: advice.likeliest_role(table, column) for column in (first, second)}
    ratio = ' To divide by a column, call it "in".' if len(firsts) > 1 and first.kind == "magnitude" else ""
    return (
        f"the headings do not say which of {[table.key(column.index) for column in firsts]} goes with which of "
        f"{[table.key(column.index) for column in seconds]}. {table.describe()}. If {table.key(first.index)!r} goes "
        f"with {table.key(second.index)!r}, pass {advice.argument(table, roles, found)}.{ratio}"
    )


def _named_like_asides(asides: list[Column], traces: list[Trace]) -> list[Trace]:
    """The pairs that are channels after all, as a servo's "Position error" is, and the error of "Plant" is not."""
    taken = {channel_of(column) for trace in traces for column in trace} | {()}
    pairs: list[Trace] = []
    for name in dict.fromkeys(map(channel_of, asides)):
        rest = tuple(word for word in name if not units.names(word, "other"))
        namesakes = [column for column in asides if channel_of(column) == name]
        if (rest not in taken or not traces) and "margin" not in name:
            pairs += (pair for kinds in PAIRS for pair in zip(*(_best(namesakes, own) for own in kinds), strict=False))
    return pairs


def _with_sure_signs(table: Table, trace: Trace) -> Trace:
    """A dash within a heading may be a separator or a minus. Where the two parts leave that open, it is asked about."""
    if len(trace) < 2:
        return trace
    first, second = (table.headings[column.index] for column in trace)
    if all(MINUS.search(heading) and not heading.startswith("-") for heading in (first, second)):
        return tuple(map(unclear, trace))
    dash = re.search(r"(.*\S)(?: +- +|-)(?=\w)", second)
    # The first part has the same name, and no dash after it.
    if dash and FORM.match(second, dash.end()) and re.match(re.escape(dash[1]) + r" +[^\s-]", first):
        return trace[0], unclear(trace[1])
    return trace


def _told_input(parts: list[Column]) -> Trace:
    """The columns that the caller named as the input, as one trace. A magnitude brings the phase of its name."""
    told = [column for column in parts if column.is_told and column.side == "in"]
    if len(told) == 1 and told[0].kind == "magnitude" and told[0].stem:
        told += _best([column for column in parts if column.stem == told[0].stem], "phase")
    trace = tuple(sorted(told, key=lambda column: column.kind in ("imag", "phase")))
    if tuple(column.kind for column in trace) not in ((), ("magnitude",), ("complex",), *PAIRS):
        raise ValueError(
            'columns must name one input: "in" alone, with "in deg" or "in rad", or "in real" with "in imag"'
        )
    return trace


def _input_of(traces: list[Trace], parts: list[Column]) -> Trace:
    """The one input level, if every other trace is an output."""
    inputs = [column for column in parts if column.kind == "magnitude" and column.side == "in"]
    others = [trace for trace in traces if trace[0] not in inputs]
    if len(inputs) != 1 or not others or any(trace[0].side != "out" for trace in others):
        return ()
    # An input that never changes is in no trace. Its phase counts if the output has one of its own.
    phases = [column for column in parts if column.kind == "phase" and column.side == "in"]
    has_own_phase = all(trace[-1].kind == "phase" and trace[-1].side == "out" for trace in others)
    level = (inputs[0], *_best(phases, "phase")[:1]) if has_own_phase else (inputs[0],)
    own = next((trace for trace in traces if trace[0] in inputs), level)
    # Two whole traces in dB are channels, as an analyser records them.
    return own if own[0].is_weak or own is level else ()


def _may_be_signal(table: Table, k: int) -> bool:
    """Numbers that vary, under a heading that does not say they are something else."""
    heading = table.heading(k)
    if table.numeric_share(k) <= 0.5 or any(units.names(heading, kind) for kind in ("other", "time", "temperature")):
        return False
    values = table.parsed(k)
    steps = np.diff(values[np.isfinite(values)])
    return not units.names(heading, "index") and bool(steps.any()) and not np.all(steps == 1)


def _nothing_found(table: Table, found: list[Column], left: list[Column], unknown: list[int]) -> str:
    cause = f"found no magnitude with a phase, and no real with an imaginary part. {table.describe()}"
    kinds = {column.kind for column in left}
    known = {column.index for column in found}
    levels = [k for k in range(len(table.cells)) if k not in known and level_unit(table.heading(k))]
    unknown = levels if len(levels) == 2 and set(unknown) <= set(levels) else unknown
    if "phase" in kinds and len(unknown) == 1:
        role = advice.magnitude_role(table, unknown[0])
        unit = "in dB" if role == "dB" else 'linear (say "dB" if it is in dB)'
        return f"{cause}. If the magnitude is {unit}, pass {advice.argument(table, {unknown[0]: role}, found)}"
    if "phase" in kinds and len(unknown) == 2:
        ratio = advice.argument(table, {unknown[0]: "in", unknown[1]: "out"}, found)
        return f"{cause}. If it is the later of two levels over the earlier, pass {ratio}; else {advice.name_them()}"
    if "phase" in kinds and not unknown and (drives := [column for column in left if _is_drive(table, column)]):
        cure = advice.argument(table, {drives[-1].index: advice.likeliest_role(table, drives[-1])}, found)
        return f"{cause}. {table.key(drives[-1].index)!r} looks like the drive level; if it is the gain, pass {cure}"
    if not unknown and "magnitude" in kinds and "phase" not in kinds:
        return f"{cause}. A response needs both; export the phase too"
    return f"{cause}; {advice.name_them()}"


def _notes(
    table: Table, traces: list[Trace], left: list[Column], unknown: list[int], found: list[Column], *, is_divided: bool
) -> list[str]:
    """Warnings that name each skipped column that could have been a response."""
    names = {channel_of(column) for trace in traces for column in trace}
    is_level = not is_divided and any(trace[0].is_weak for trace in traces)
    stated = {units.bracketed(table.heading(trace[0].index)) for trace in traces} | {None, ""}
    doubtful = [k for k in unknown if is_level or (units.bracketed(table.heading(k)) in stated and _is_fine(table, k))]
    notes = _stated_input(table, traces[0][0], found) if is_level and len(traces) == 1 else []
    for column in left:
        heading = table.heading(column.index)
        if is_level and column.is_weak and (column.side == "in" or _is_drive(table, column)):
            notes.append(
                f"{table.name}: the response is a level, and was not divided by {table.key(column.index)!r}; if that "
                f"is the input, pass {advice.argument(table, {column.index: 'in'}, found)}"
            )
        elif _is_aside(table, column):
            # "Gain error" is an uncertainty, but "Error gain" may be a channel.
            if re.match(r"(?i)\W*(?:error|noise)\W+(?:gain|mag|amp)", heading):
                doubtful.append(column.index)
        elif column.is_told or not _is_spare(table, column, names):
            doubtful.append(column.index)
    # A few numbers beside the table are notes.
    enough = min(MIN_POINTS, len(table))
    if doubtful := [k for k in doubtful if np.isfinite(table.parsed(k)).sum() >= enough]:
        listed = ", ".join(repr(table.key(k)) for k in sorted(doubtful))
        notes.append(
            f"{table.name}: skipped the column {listed}, which has no partner to make a complex response with, or "
            "whose heading is not understood; with columns, give it a role to use it, or None to leave it out"
        )
    return notes


def _stated_input(table: Table, output: Column, found: list[Column]) -> list[str]:
    """A warning if the lines above the table give the input level, which the output is not divided by."""
    stated = next(filter(None, (INPUT_LEVEL.search(" ".join(row)) for row in table.preamble)), None)
    if not stated or output.side != "out" or output.is_told:
        return []
    cure = advice.argument(table, {output.index: "0.5 abs"}, found)
    return [
        f"{table.name}: the response is a level, and was not divided by {stated[0]!r}; to divide it, pass the factor, "
        f"as {cure} does for an input of 2 in the unit of that column"
    ]


def _is_fine(table: Table, k: int) -> bool:
    """Whether the numbers have decimals, as a range or a status has not."""
    values = table.parsed(k)
    return bool(np.any(values[np.isfinite(values)].real % 1))


def _is_spare(table: Table, column: Column, names: set[tuple[str, ...]]) -> bool:
    """Another form of a channel that was read, a setting, or a level that a stated gain makes needless."""
    # A "Phase" without a unit may be anything, such as the stage of a test.
    is_vague = column.kind == "phase" and not column.unit and not channel_of(column)
    is_ratio = units.names(column.stem, "output") and units.names(column.stem, "input")
    is_needless = is_ratio or (column.is_weak and column.side is not None)
    name = tuple(word for word in channel_of(column) if word not in ("wrapped", "unwrapped"))
    return name in names or is_vague or is_needless or _is_drive(table, column) or _is_constant(table, column.index)
