"""The unit that a column states, and its factor to currency per MWh or to MW."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator

_PER_MEGA = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}
_HUNDREDTHS = r"(?:euro?|€)? ?(?:cents?|cts?|c)(?:€|eur)?|¢|øre|öre|ore|pence|p|gbx|rp\.?|rappen|gr|snt"
_WHOLES = r"euros?|eur|€|[au]?\$|£|usd|aud|nzd|cad|gbp|chf|dkk|nok|sek|kr\.?|pln|zł|czk|huf|ron|bgn|inr|brl|jpy|cny"
_START, _END = r"(?<![^\W\d])", r"(?![^\W\d])"


@dataclass(frozen=True)
class Unit:
    name: str
    kind: Literal["price", "power", "energy", "none"]
    factor: float = 1.0
    """To currency per MWh, MW or MWh."""


def unit_in(text: str) -> Unit | None:
    """The unit in a name such as `Price [ct/kWh]`, `price_eur_per_mwh` or `load_kw`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{3})(?=[kM]W)|_", " ", text)
    words = spaced.lower()
    money = rf"{_START}(?:({_HUNDREDTHS})|{_WHOLES})"
    price = re.search(rf"{money} *(?:/|per|pro|je|por| ) *([kmg]?)wh?{_END}", words)
    if price and not (price[1] in ("p", "c") and "/" not in price[0] and "per" not in price[0]):
        return Unit(spaced[price.start() : price.end()], "price", _PER_MEGA[price[2]] / (100 if price[1] else 1))
    amount = re.search(rf"{_START}(?:([kmg])w(h?)|w(h)|(?<=[(\[])w(?=[)\]])|^w$){_END}", words)
    if not amount:
        return None
    name, per_mega = spaced[amount.start() : amount.end()], _PER_MEGA[amount[1] or ""]
    if re.search(r"(/|\bper) *$", words[: amount.start()]) and re.search(
        r"price|preis|pri[sx]|precio|^\W*per|^/", words
    ):
        return Unit(
            f"per {name}", "price", per_mega / (100 if re.search(r"\b(cents?|ct|øre|öre|pence)\b", words) else 1)
        )
    if re.search(r"/|price|preis|pri[sx]\b|precio", words[: amount.start()][-12:]) or "/" in words[amount.end() :][:2]:
        return Unit(name, "none" if per_mega == 1 else "energy" if amount[2] else "power", 1 / per_mega)
    return Unit(name, "energy" if amount[2] or amount[3] else "power", 1 / per_mega)


def stated_unit(name: str) -> Unit:
    unit = Unit(name, "none") if name == "none" else unit_in(name)
    if unit is None:
        raise ValueError(f"'{name}' is not a unit such as EUR/MWh, ct/kWh, kW, MW, kWh, MWh or none")
    return unit


def _known_unit(name: str) -> str:
    stated_unit(name)
    return name


UnitName = Annotated[str, AfterValidator(_known_unit)]
