"""What a column's heading says of its quantity and unit."""

import re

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
    "s": 1.0,
    "sec": 1.0,
    "secs": 1.0,
    "second": 1.0,
    "seconds": 1.0,
    "min": 60.0,
    "mins": 60.0,
    "minute": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
    "hour": 3600.0,
    "hours": 3600.0,
}
#: The degree sign also as it reads when a Mac or DOS code page is taken for Windows', or UTF-8 was.
DEGREES = {"deg", "degs", "degree", "degrees", "grad", "°", "º", "˚", "¡", "ø", "â°"}
RADIANS = {"rad", "rads", "radian", "radians"}
LINEAR = {
    "abs",
    "lin",
    "linear",
    "ratio",
    "-",
    "1",
    "v",
    "mv",
    "vpp",
    "vrms",
    "a",
    "ohm",
    "ohms",
    "kohm",
    "ω",
    "s",
    "m",
    "g",
    "n",
}
NAMES = {
    "frequency": r"freq\w*|fréq\w*|frec\w*|frek\w*|f|omega|ω|w",
    "time": r"time\w*|t|zeit|temps|tiempo|elapsed|date\w*",
    "magnitude": r"mag\w*|gain|amp\w*|abs|modul\w*|betrag|verst\w*|logmag",
    "phase": r"phas\w*|fase|pha?|phz|phi|φ|ϕ|angle|ang|arg|theta|θ",
    "real": r"re|real\w*|zre(?:al)?",
    "imag": r"im|imag\w*|zim(?:ag)?",
    "index": r"index|idx|no|nr|n|k|#|row|point|sample|samples|unnamed",
    "other": r"temp(?:erature?)?|snr|noise|thd|coh\w*|delay|margin|error|std|rbw|bandwidth",
}


def words(heading: str) -> list[str]:
    """The words and units of a heading. Case is kept, since it tells milli from mega."""
    heading = re.sub(
        r"(?i)rad(?:ian)?s?[ _]*(?:/|per|_)[ _]*s(?:ec(?:ond)?)?(?![a-z])|rad[ ·*]s\^?-1|radps", "rad/s", heading
    )
    heading = (
        re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[kmMG]Hz|dB|Hz)", " ", heading)
        if "Hz" not in heading
        else re.sub(r"(?<=[a-z]{3})(?=[kMG]Hz)|(?<=[a-z]{2}[a-jln-z])(?=Hz)", " ", heading)
    )
    return re.findall(r"(?i)[^\W\d_]?rad/s|â°|°[CF]\b|[°º˚¡#]|[^\W\d_]+|\d+", heading)


def names(heading: str, kind: str) -> bool:
    """Whether the heading names this kind of quantity."""
    return any(re.fullmatch(NAMES[kind], word.lower()) for word in words(heading))


def bracketed(heading: str) -> str | None:
    """The unit that ends a heading: in brackets, or after a slash or "in"."""
    found = re.search(r"[(\[{]([^\[\]{}]*?)[)\]}]\s*$|(?:/| in )\s*(\S+)\s*$", heading)
    return (found[1] or found[2] or "").strip() if found else None


def frequency_unit(word: str) -> float | None:
    """Rad/s for one of this unit; NaN if its case leaves milli and mega open."""
    for spelt, short in SPELT.items():
        word = re.sub(f"(?i)^{spelt}hertz", short + "Hz", word)
    found = re.fullmatch(r"(?i)(.?)(hz|hertz|rad/s)", word)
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
    known = word in DEGREES | RADIANS | LINEAR | {"%", "°c", "volt", "volts"} or re.fullmatch(
        r"db\w{0,2}|\w{1,2}/\w{1,2}", word
    )
    return bool(known or frequency_unit(cell) or time_unit(cell))
