"""Defaults, kept with python-control's own under ``ct.config.defaults["loewner.*"]``."""

from typing import Any

import control as ct

DEFAULTS = {
    "tol": None,
    "stable": "auto",
    "weights": "auto",
    "refine": "auto",
    "feedthrough": "auto",
    "max_order": 400,
    "progress": "auto",
}


def install() -> None:
    """Add the keys, without which ``ct.set_defaults("loewner", ...)`` refuses to work. Values already set stay."""
    for name, value in DEFAULTS.items():
        ct.config.defaults.setdefault(f"loewner.{name}", value)


def setting(name: str) -> Any:
    """The current value of a setting."""
    return ct.config.defaults.get(f"loewner.{name}", DEFAULTS[name])


def resolve(name: str, value: Any) -> Any:
    """The argument or, if it was left at its default, the setting."""
    default = DEFAULTS[name]
    return setting(name) if type(value) is type(default) and value == default else value


install()
