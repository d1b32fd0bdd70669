"""The confidence levels of VaR and ES, and the side of the position."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from core.errors import InputError

DEFAULT_LEVELS = [0.99, 0.975]
_HIGHEST = 0.999999


def _check(levels: list[float]) -> list[float]:
    for index, level in enumerate(levels):
        if not 0.5 <= level <= _HIGHEST:
            raise InputError(
                (index,), f"Give a level from 0.5 to {_HIGHEST}: 0.99 is the worst 1% of days."
            )
        if level in levels[:index]:
            raise InputError((index,), f"The level {level} is listed twice. List it once.")
    return levels


Levels = Annotated[
    list[Annotated[float, Field(json_schema_extra={"minimum": 0.5, "maximum": _HIGHEST})]],
    Field(min_length=1, max_length=20, description="Of VaR and ES: 0.99 is the worst 1%."),
    AfterValidator(_check),
]

Side = Annotated[
    Literal["long", "short"],
    Field(description="A short position loses by a rise, so its VaR and ES are of the upper tail."),
]
