"""Numbers and values as a person would write them."""

from collections.abc import Iterable, Mapping
from math import floor, log10
from reprlib import Repr
from typing import Any

_SHORT = Repr()
_SHORT.maxstring = _SHORT.maxother = _SHORT.maxlong = 60
_SHORT.maxlevel = 3


def figure(value: float, digits: int = 3) -> str:
    """Return `value` to some significant digits: 33,000 and 0.0042, with no exponent if it can."""
    if not value:
        return "0"
    if not 1e-6 <= abs(value) < 1e15:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):g} \N{MULTIPLICATION SIGN} 10^{int(exponent)}"
    decimals = digits - 1 - floor(log10(abs(value)))
    text = f"{round(value, decimals):,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def quoted(value: Any) -> str:
    """Return the `repr` of a user's value, cut short if it is long."""
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a number that long"


def grouped(sentences_by_name: Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
    """Return each sentence once, with the names that have it."""
    names: dict[str, list[str]] = {}
    for name, sentences in sentences_by_name.items():
        for sentence in dict.fromkeys(sentences):
            names.setdefault(sentence, []).append(name)
    return names
