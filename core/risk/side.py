"""Which tail is the loss. A short position earns the negated return."""

from typing import Literal

Side = Literal["long", "short"]

SIGNS: dict[Side, float] = {"long": 1.0, "short": -1.0}
