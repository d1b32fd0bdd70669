"""Dropping the digits of draws that are pure noise, so that a night's results compress."""

import numpy as np

from core.arrays import Floats
from core.estimation.posterior.target import Target
from core.estimation.update.prior_change import within_bounds

# A step is at most this share of the narrowest decile: a 4,000th of an sd for a normal posterior,
# and less for one with a narrow mode. It is also at most this share of the value itself.
_STEPS_IN_A_DECILE = 1024


def rounded(target: Target, theta: Floats) -> Floats:
    """Vectors (M, rows, K) with each value a multiple of a power of two. Rows of p keep their sums,
    and a vector that rounding would take out of the prior's support stays as it is."""
    layout = target.layout
    values = layout.report(theta)
    narrowest = np.diff(np.quantile(values, np.linspace(0, 1, 11), axis=0), axis=0).min(axis=0)
    step = 2.0 ** np.floor(np.log2(np.minimum(narrowest, np.abs(values)) / _STEPS_IN_A_DECILE))
    short = np.where(step > 0, np.rint(values / step) * step, values)
    for regime in range(1, layout.model.regimes + 1):
        row = [j for j, name in enumerate(layout.names) if name.startswith(f"p[{regime},")]
        if row:
            largest = row.pop(int(values[:, row].mean(axis=0).argmax()))
            fixed = layout.group(layout.template, "p")[regime - 1].sum()
            short[:, largest] = 1 - fixed - short[:, row].sum(axis=1)
    vectors = layout.assemble(short)
    z = target.space.encode(vectors)
    inside = within_bounds(target, vectors, z) & np.isfinite(target.prior(z)[1])
    return np.where(inside[:, None, None], vectors, theta)
