"""The warnings and errors that several fits share. Users filter on these words, so each is written once."""

from .._host.formatting import counted, listed, percent
from .._numerics.linalg.arrays import Array

#: Stability was left to the data, and the evidence for unstable poles fell just short.
MAY_BE_UNSTABLE = (
    "the model is stable, but an unstable one fits better, though by too little to rule out an error of "
    "measurement that is not causal; if the plant may be unstable, pass stable=False"
)


def order_not_reached(asked: int, found: int, cause: str | None = None) -> str:
    """The model has fewer states than were asked for."""
    message = f"order={asked} is more than the data carries, and the model has order {found}"
    return message if cause is None else f"{message}: {cause}"


def order_fits_noise(asked: int, supported: int) -> str:
    """The model has the states that were asked for, but only `supported` of them stand above the noise."""
    return (
        f"order={asked} is more than the data carries: beyond about {counted(supported, 'state')} the model fits "
        "noise, and those poles mean nothing; lower order or leave it out"
    )


def order_undetermined(asked: int, data: str, most: int, cure: str) -> str:
    """For an error: the model would have more unknowns than `data` has numbers."""
    return (
        f"order={asked} is more than the data can carry: {data} determine at most {counted(most, 'state')}; "
        f"lower order or {cure}"
    )


def search_cut_short(order: int, reason: str, options: str) -> str:
    """The search for the order ended at a limit. `options` are the arguments that fix the order."""
    return f"order {order} is {reason}, and more states might fit better; pass {options} to settle it"


def above_tolerance(error: float, tol: float, cause: str) -> str:
    """The relative `error` misses `tol`."""
    return f"the error is {percent(error)}, above tol={tol:g}: {cause}"


def explains_little(error: float, cure: str, what: str = "data") -> str:
    """The relative `error` is too large for the model to be of use."""
    return f"the model explains little of the {what} (error {percent(error)}); {cure}"


def keeps_unstable(
    poles: Array,
    cause: str = "no stable one explains the data as well",
    cure: str = "pass stable=True, and if this is expected, stable=False",
) -> str:
    """Stability was left to the data, and the model has these unstable `poles`."""
    return (
        f"the model keeps {counted(len(poles), 'unstable pole')} ({listed(poles)}), since {cause}; "
        f"if the plant is known to be stable, {cure}"
    )
