"""What a column's heading says of its quantity and unit."""

import re
from functools import lru_cache

import numpy as np

PREFIXES = {
    "": 1.0,
    "T": 1e12,
    "G": 1e9,
    "M": 1e6,
    "k": 1e3,
    "m": 1e-3,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "n": 1e-9,
    "p": 1e-12,
}
SPELT = {"giga": "G", "mega": "M", "kilo": "k", "milli": "m", "micro": "u", "nano": "n"}
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
#: The degree sign also as it reads when a Mac or DOS code page is taken for Windows', or UTF-8 was.
DEGREES = {"deg", "degs", "degree", "degrees", "grad", "grados", "degrés", "°", "º", "˚", "¡", "ø", "â°"}
RADIANS = {"rad", "rads", "radian", "radians"}
#: Units of a linear magnitude or of a signal, in lower case.
LINEAR = re.compile(
    r"abs|lin|linear|ratio|-|1|[gmkuµμnp]?(?:[vasmgnwlk]|ohms?|ω|pa|bar|nm|(?:v|a)[ _]?(?:pp|pk|p|rms|eff))"
    r"|volts?|amps?|amperes?|[cd]m|psi|counts?"
)
NAMES = {
    "frequency": r"freq\w*|fréq\w*|frec\w*|frek\w*|f|omega|ω|w",
    "time": r"time\w*|t|tout|zeit\w*|uhrzeit|temps|tiempo|tempo|tijd|elapsed|date\w*|datum|epoch|unix\w*|[时時][间間]",
    "magnitude": r"mag|magn|magnitud\w*|gain|ampl?|amplitud\w*|abs|z?mod|modul\w*|betrag|verst\w*|logmag|ganancia",
    "phase": r"phas\w*|fase|pha?|z?phz|phi|φ|ϕ|angle|c?ang|arg|theta|θ|d[eé]phasage|winkel",
    "real": r"re|real\w*|zre(?:al)?",
    "imag": r"im|imag\w*|zim(?:ag)?",
    "index": r"index|idx|no|nr|n|k|#|row|point|pt|sample|samples|unnamed|seq|sequence|scan|record",
    "temperature": r"temp(?:erature?)?",
    "setting": r"start|stop|end|cent(?:er|re)|span|step|rate|sampling",
    "loss": r"lag|delay|inverted|loss|atten\w*",
    "other": r"snr|noise|thd|coh\w*|delay|margin|err|error|std|stdev|sigma|uncertainty|rbw|bandwidth",
    "minus": r"neg|negative?|negated|minus",
    "drive": r"drive|excitation|stimulus|source|generator|osc|oscillator",
    "level": r"[uv]|m?v(?:pp|pk|rms)?|pp?|pk|rms|eff|peak|to|\d+|voltage|signal|level",
    "input": r"[uvi]?in|input|[uv][ie]|eingang\w*|entr[eé]e|entrada",
    "output": r"[uvi]?out|output|[uv][oa]|ausgang\w*|sortie|salida",
}
#: Other spellings of units, and what they are taken as.
SPELLINGS = (
    (r"(?i)rad(?:ian)?s?[ _]*(?:/|per|_)[ _]*s(?:ec(?:ond)?)?(?![a-z])|rad[ ·*.]s(?:\^?-1|⁻¹)|radps", "rad/s"),
    (r"(?<=[a-zA-Z]{2})rad/s", " rad/s"),
    (r"(?i)(?<![^\W_])deg(?:rees?)?[ _]?([CF])(?![^\W_])", r"°\1"),
    (r"(?i)(?<![^\W_])d[ _]b(?![^\W_])", "dB"),
    # A prefix that stands apart may have been capitalised as a word, so it no longer tells milli from mega.
    (r"(?i)(?<![^\W_])([kmg]|kilo|mega|giga|milli)[ _-](?:hz|hertz)", r"\1hertz"),
    (r"(?i)(milli|micro|nano)[ _-]sec", r"\1sec"),
    (r"(?<![^\W_])millis(?![^\W_])", "ms"),
    (r"(?<![^\W_])micros(?![^\W_])", "us"),
    (r"±|\+/-", " uncertainty "),
    (r"(?<=illi|icro|Nano)Sec", "sec"),
)
#: The last brackets of a heading, which may have others inside them.
BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]\s*$")
#: A unit with a factor, as in "x1000 Hz" or "10 ms", or the logarithm or the square of a quantity.
SCALED = re.compile(
    r"(?<![a-z])[x\u00d7*]\s*1[0e]|10\s*\^|\b1e[-+]?\d|[(\[]\s*[\d.]+\s*[^\W\d]"
    r"|(?<![a-z])(?:log|lg|ln|squared|pi|π)(?![a-z])|\|\s*(?:\^2|²)",
    re.IGNORECASE,
)


@lru_cache(maxsize=256)
def words(heading: str) -> tuple[str, ...]:
    """The words and units of a heading. Case is kept, since it tells milli from mega."""
    for pattern, plain in SPELLINGS:
        heading = re.sub(pattern, plain, heading)
    runs = re.findall(r"(?i)[^\W\d_]?rad/s|â°|°[CF]\b|[°º˚¡#]|[^\W\d_]+|\d+", heading)
    return tuple(word for run in runs for word in camel_words(run))


def camel_words(run: str) -> list[str]:
    """The words in a run of letters, without cutting a unit such as kHz or dB in two."""
    if frequency_unit(run) or time_unit(run):
        return [run]
    for ending in (r"(?i)(f|freq|frequency|frequenz)(.?hz)", r"(.*[a-z])([KMG]?H[zZ]|dB[mV]?)", r"(t)([A-Z][a-z]+)"):
        if found := re.fullmatch(ending, run):
            return [*camel_words(found[1]), found[2]]
    return re.split(r"(?<=[A-Za-z][a-z])(?=[A-Z])", run)


def is_scaled(heading: str) -> bool:
    """Whether the numbers under this heading are not simply in the unit that it names."""
    return bool(SCALED.search(heading))


def factor(heading: str) -> str:
    """The number that a scaled heading puts before or after its unit, as text; empty if there is none."""
    found = re.search(
        r"10\s*\^\s*\(?([-+]?\d+)|(?:[x\u00d7*(\[]\s*|\b(?=1e))(?!10\s*\^)(\d[\d.]*(?:e[-+]?\d+)?)", heading, re.I
    )
    if found:
        return found[2] or f"1e{found[1]}"
    return "pi" if {"pi", "π"} & {word.lower() for word in words(heading)} else ""


def split_factor(text: str) -> tuple[float, str]:
    """A unit such as "10 ms" or "pi rad", as its factor and the rest."""
    found = re.fullmatch(r"(pi|\d+\.?\d*(?:e[-+]?\d+)?)\s+(.+)", text.strip(), re.IGNORECASE)
    size = 0.0 if not found else np.pi if found[1].lower() == "pi" else float(found[1])
    return (size, found[2]) if found and 0 < size < np.inf else (1.0, text.strip())


def without_unit(heading: str) -> str:
    """A heading less the brackets that end it."""
    return BRACKETS.sub("", heading).rstrip() or heading


def is_name_with_unit(heading: str, name: str) -> bool:
    """Whether the heading is this name with a unit that has no brackets, as in "u/V", "u in V", "u, V" and "u_V"."""
    found = re.fullmatch(rf"(?i){re.escape(name)}\s*(?:[/,_]| in )\s*(\S+)", heading)
    return bool(found and is_unit(found[1]))


def names_axis(heading: str) -> bool:
    """Whether the heading is that of a frequency or a time."""
    return names(heading, "frequency") or names(heading, "time")


def names(heading: str, kind: str) -> bool:
    """Whether the heading names this kind of quantity."""
    return any(re.fullmatch(NAMES[kind], word.lower()) for word in words(heading))


def bracketed(heading: str) -> str | None:
    """The unit that ends a heading: in brackets, or after a slash or "in"."""
    found = BRACKETS.search(heading) or re.search(r"(?:/|(?:^| )in )\s*(\S+)\s*$", heading)
    return found[1].strip() if found else None


def frequency_unit(word: str) -> float | None:
    """Rad/s for one of this unit; NaN if its case leaves milli and mega open."""
    for spelt, short in SPELT.items():
        word = re.sub(f"(?i)^{spelt}(?:hertz|hz)", short + "Hz", word)
    found = re.fullmatch(r"(?i)([tgmkuµμ]?)(hz|hertz|rad/s)", word)
    if not found:
        return 2 * np.pi / 60 if word.lower() in ("rpm", "cpm") else None
    if found[1].lower() == "m" and found[2] not in ("Hz", "rad/s"):
        return np.nan
    factor = PREFIXES.get(found[1], PREFIXES.get(found[1].swapcase()))
    return None if factor is None else factor * (1 if found[2].lower() == "rad/s" else 2 * np.pi)


def time_unit(word: str) -> float | None:
    """Seconds for one of this unit."""
    word = word.lower()
    for spelt, short in SPELT.items():
        word = word.replace(spelt, short)
    if word in SECONDS:
        return SECONDS[word]
    return PREFIXES[word[0]] if word[:1] in tuple("muµμnp") and SECONDS.get(word[1:]) == 1 else None


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit and nothing else, as on a line of units."""
    if re.fullmatch(r"[(\[{][^()\[\]{}]*[)\]}]", cell):
        return True
    word = cell.lower()
    listed = word in DEGREES | RADIANS | {"%", "°c", "°f", "degc", "degf"} or LINEAR.fullmatch(word)
    # "t/ms" and "f/Hz" are quantities over their units.
    level_or_ratio = re.fullmatch(r"db\w{0,2}|(?!t/.?s$|f/.?hz$)[\w²^]{1,3}(?:/[\w²^]{1,3})+", word)
    return bool(listed or level_or_ratio or frequency_unit(cell) or time_unit(cell))
