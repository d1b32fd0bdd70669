"""Decides whether a column holds prices, returns or levels, by its name and by its numbers."""

import numpy as np

from core.diagnostics.data import MOST_INTEREST, could_be_interest
from core.errors import WarningMessage
from service.reading import vocabulary
from service.reading.grid import Flags, Floats
from service.reading.options import FileError, Options, quote
from service.reading.vocabulary import PRICE_ROLES, Role
from service.schemas.series import Kind

KINDS = ("prices", "returns", "levels")
ENOUGH_TO_TELL = 30  # rows, to tell prices from returns by their numbers alone
USE_LEVELS = (
    "For a rate, a spread or a price that can be negative, use `kind=levels`, which models its "
    "differences."
)
_HIGHEST_RATE = 25  # percent; a column that goes higher is seldom an interest rate
_NEAR_ZERO_MOVES = 10  # a level can reach zero from this many of its usual moves away


def choose_kind(name: str, values: Floats, percent: bool, options: Options) -> Kind:
    """`values` are in date order; `percent` says that they carry a percent sign."""
    if options.kind:
        return options.kind
    role, stored = vocabulary.meaning(name).role, options.stored_kind
    if stored == "levels" and role != Role.RETURN:
        return stored
    if role in PRICE_ROLES and not percent:
        return "prices"
    if stored and role != Role.RETURN and not percent and len(values) < ENOUGH_TO_TELL:
        return stored
    if _are_bill_returns(name, values):
        return "returns"
    wanders = is_a_level(values)
    # A few rows cannot show that a column which is named as a rate holds returns after all.
    rate = vocabulary.names_a_rate(name) and (len(values) < ENOUGH_TO_TELL or wanders)
    if role == Role.RETURN or (percent and not rate):
        interest = role == Role.RETURN and could_be_interest(values)
        if (interest or not wanders) and not _are_gross_returns(values):
            return "returns"
        cause = "is marked as returns, but its numbers look like a level or like gross returns"
    elif (rate or wanders) and (values.min() < 0 or percent):
        cause = "moves like a rate or a spread, and is neither a price nor a return"
    elif (values < 0).mean() > 0.15:
        return "returns"
    elif _moves_like_a_price(values) and not _are_gross_returns(values):
        return "prices"
    else:
        cause = "could be prices, returns or levels: neither its name nor its numbers say which"
    if stored:
        return stored
    if _are_gross_returns(values):
        advice = "If they are gross returns, subtract 1 from each."
    else:
        advice = advice_on_levels(name, values)
    raise FileError(f"Column {quote(name)} {cause}. {advice}", "kind", KINDS)


def kind_warnings(name: str, kind: Kind, values: Floats, options: Options) -> list[WarningMessage]:
    """Where the column may be of another kind than it was read as."""
    called = quote(name) if name else "The series"
    if kind == "returns" and is_a_level(values):
        if _are_bill_returns(name, values) or (options.kind and could_be_interest(values)):
            return []
        message = (
            f"{called} was read as returns, but each value stays near the last, as a price's "
            f"does. For prices, use `kind=prices`. {USE_LEVELS}"
        )
        return [WarningMessage("looks_like_prices", message)]
    chosen = options.kind or options.stored_kind
    if kind == "prices" and not chosen and looks_like_a_rate(name, values):
        message = (
            f"{called} looks like a rate, but was read as a price, so its returns are "
            f"relative changes. {advice_on_levels(name, values)} If it is a price, say so with "
            "`kind=prices`."
        )
        return [WarningMessage("looks_like_levels", message)]
    if kind == "levels" and len(values) >= ENOUGH_TO_TELL and _are_noise_about_zero(values):
        message = (
            f"{called} was read as levels, but moves like returns or like changes, which "
            "should not be differenced again. If that is what they are, use `kind=returns`."
        )
        return [WarningMessage("looks_like_returns", message)]
    return []


def advice_on_levels(name: str, values: Floats) -> str:
    if could_be_interest(values) and not vocabulary.names_a_rate(name):
        return f"{USE_LEVELS} For each period's return on a bill or a deposit, use `kind=returns`."
    return USE_LEVELS


def _are_bill_returns(name: str, values: Floats) -> bool:
    """RF is also the ticker of a share, whose price is higher."""
    return vocabulary.names_a_bill_return(name) and bool(np.abs(values).max() < MOST_INTEREST)


def looks_like_a_rate(name: str, values: Floats) -> bool:
    """By its name; or, where that says nothing, by coming close to zero in small numbers."""
    if vocabulary.names_a_rate(name):
        return True
    if vocabulary.meaning(name).role in PRICE_ROLES or len(values) < ENOUGH_TO_TELL:
        return False
    near_zero = values.min() < _NEAR_ZERO_MOVES / 2 * _usual_move(values)
    return bool(values.max() < _HIGHEST_RATE and near_zero)


def zeros_for_no_price(values: Floats) -> Flags:
    """The zeros that stand for a day without trading: the price never comes near them."""
    zero = values == 0
    prices = values[~zero]
    if not zero.any() or not prices.size or prices.min() < 0:
        return np.zeros(len(values), bool)
    beside = np.convolve(zero, [1, 1, 1])[1:-1].astype(bool) & ~zero
    relative = _usual_move(np.log(prices))
    # A rate steps to zero from a few ticks above it.
    far = values[beside].min() > _NEAR_ZERO_MOVES * _smallest_move(prices) and relative < 0.2
    return zero & far


def _usual_move(values: Floats) -> float:
    moves = np.abs(np.diff(values))
    return float(np.median(moves[moves > 0])) if moves.any() else 0.0


def _smallest_move(values: Floats) -> float:
    moves = np.abs(np.diff(values))
    return float(moves[moves > 0].min()) if moves.any() else 0.0


def is_a_level(values: Floats) -> bool:
    """A level stays near its last value; a return does not."""
    far_from_zero = bool(values.min() > 5 or values.max() < 0)
    if len(values) < 20:
        return len(values) > 4 and far_from_zero and _moves_like_a_price(np.abs(values))
    spread = np.median(np.abs(values - np.median(values)))
    steps = np.median(np.abs(np.diff(values)))
    if steps < 0.4 * spread or np.var(np.diff(values)) < 0.4 * np.var(values):
        return True
    return far_from_zero and _moves_like_a_price(np.abs(values))


def _moves_like_a_price(values: Floats) -> bool:
    positive = values[values > 0]
    if len(positive) < 0.7 * len(values):
        return False
    return len(positive) < 2 or bool(np.median(np.abs(np.diff(np.log(positive)))) < 0.2)


def _are_noise(values: Floats) -> bool:
    """The differences of independent values have twice their variance."""
    return bool(np.var(np.diff(values)) > 1.4 * np.var(values))


def _are_noise_about_zero(values: Floats) -> bool:
    return _are_noise(values) and bool(abs(values.mean()) < values.std())


def _are_gross_returns(values: Floats) -> bool:
    if len(values) < ENOUGH_TO_TELL or abs(np.median(values) - 1) > 0.02 or values.min() <= 0:
        return False
    return _are_noise(values)
