"""The series that a model sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Floats


@dataclass(frozen=True)
class Data:
    """Finite returns (T,), in the user's unit, and regressors whose row t goes with return t."""

    returns: Floats
    regressors: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.returns)

    def __getitem__(self, days: slice) -> "Data":
        return Data(self.returns[days], {name: x[days] for name, x in self.regressors.items()})

    def columns(self, names: Sequence[str]) -> Floats:
        """The named regressors side by side, (T, len(names))."""
        table = np.empty((len(self), len(names)))
        for index, name in enumerate(names):
            table[:, index] = self.regressors[name]
        return table
