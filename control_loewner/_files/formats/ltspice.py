"""LTspice's exports, which state no units. They are rewritten as plain tables, line for line.

Frequencies are always in Hz and times in seconds, and a cell of an AC analysis holds two numbers.
"""

import re
from collections.abc import Iterator
from itertools import islice

from ..tables.delimited import OPENING, Page
from ..tables.strings import Strings

FLOAT = r"[-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?"
#: Each form of a cell of an AC analysis, and the headings of its two numbers.
FORMS = {
    rf"\(({FLOAT})\s*dB\s*,\s*({FLOAT})[^()]*\)": ("[dB]", "[deg]"),
    rf"(?<=\t)({FLOAT}),({FLOAT})": ("real", "imag"),
}
AC_HEADER = re.compile(r"(?im)^\W?freq\.\W*?[\t;,](.*)$")
TRANSIENT_HEADER = re.compile(r"(?m)^time((?:\t-?(?:V|I\w?)\(.*?\)\S*)+)\s*$")
STEP = re.compile(r'[" ]*step information', re.IGNORECASE)


def read(name: str, lines: Strings, step: str | int | None) -> Page | None:
    """The table of an export, or of one `step` of it; None for any other text."""
    opening = "\n".join(islice(lines, OPENING))
    form = next((form for form in FORMS if re.search(rf"(?im)^\W?\d\.\d+e[-+]\d+\W*?{form}", opening)), None)
    if form and (header := AC_HEADER.search(opening)):
        signals = [signal.strip(' "') for signal in re.findall(r"(?:\([^)]*\)|[^\t;,])+", header[1])]
        headings = ["Frequency [Hz]", *(f"{signal} {part}" for signal in signals if signal for part in FORMS[form])]
    elif header := TRANSIENT_HEADER.search(opening):
        form = None
        headings = ["Time [s]", header[1].strip()]
    else:
        return None
    runs = sum(bool(STEP.match(line)) for line in lines)
    if runs > 1 and not (isinstance(step, int) and 0 <= step < runs):
        raise ValueError(f"{name} holds {runs} stepped runs; choose one with sheet, from 0 to {runs - 1}")
    top = opening.count("\n", 0, header.end(1))
    chosen = step if runs > 1 and isinstance(step, int) else None
    return Page(Strings(_rewritten(lines, top, "\t".join(headings), form, chosen)), "\t")


def _rewritten(lines: Strings, top: int, header: str, form: str | None, chosen: int | None) -> Iterator[str]:
    """With one number in each cell. The lines of the other steps are left empty, so that all keep their numbers."""
    run = -1
    for k, line in enumerate(lines):
        starts_run = bool(STEP.match(line))
        run += starts_run
        if k == top:
            yield header
        elif k < top or starts_run or chosen not in (None, run):
            yield ""
        elif form and (pairs := re.findall(form, line, re.IGNORECASE)):
            yield "\t".join([re.split(r'[\s;,"]+', line.strip(' \t"'))[0], *(cell for pair in pairs for cell in pair)])
        else:
            yield line
