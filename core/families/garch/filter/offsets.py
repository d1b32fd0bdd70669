"""Where each number stands in the arrays that the kernels read and write.

A *component* is one hypothesis about the past: a weight and a set of lags. A *branch* is a
component followed by one of today's regimes.

A set of lags   the levels v (garch of them), each shock term (arch of each) and the residuals (ma),
                all newest first; for the kim filter, also the variance of the last level
A state         the components' weights, their sets of lags, and the last returns (ar)
Coefficients    for each regime, `stride` numbers: mu, phi, b; from `omega_at`, omega and c; from
                `lags_at`, one for each lag; from `extras_at`, the extras below. After the K regimes
                come p and the slopes d, by rows
A row of x      the regressors of the mean, of the variance and of the transitions; then, with
                `initial`, 1 on the first day of the sample and 0 after it
"""

from typing import NamedTuple

from core.distributions.density import CONSTANTS

# What a filter does with the lags. From DUEKER on, it keeps a branch for each pair of a component
# and a regime; before it, one for each regime.
HAAS, KLAASSEN, SIMPLIFIED_KLAASSEN, GRAY, DUEKER, KIM, ACTUAL_PATH = range(7)

# A regime's extras: 1/√g of swarch, lambda, the recursion's two constants, and the density's.
INVERSE_SCALE, LAMBDA, RECURSION_A, RECURSION_B, DENSITY = range(5)
EXTRAS = DENSITY + CONSTANTS

# A filter's tape has, for each day, the log density; then a row for each branch of each of these;
# then each branch's shares in the next day's components, which the smoother reads.
LOG_DENSITY, FIRST_BRANCH = 0, 1
PREDICTED, MEAN, SD, FILTERED, SHARES = range(5)
# A simulation's tape has, for each day, two rows that the kernel reads and three that it writes.
INNOVATION, BRANCH_TAKEN, DRAWN_RETURN, DRAWN_MEAN, DRAWN_SD, SIMULATION_ROWS = range(6)

CODE_BITS = 4  # for each regime, in `Shape.recursions` and `Shape.distributions`


class Shape(NamedTuple):
    """The sizes and choices that a kernel needs. There are histories · nodes components."""

    rule: int
    regimes: int
    histories: int  # sequences of the last few regimes that are kept apart
    nodes: int  # components for each history
    ar: int
    ma: int
    arch: int
    garch: int
    shock_terms: int
    in_mean: int  # the power of the sd that lambda multiplies, or 0 for no such term
    mean_regressors: int
    variance_regressors: int
    transition_regressors: int
    initial: int  # whether the regime stays put on the first day, for `transitions.initial`
    recursions: int  # each regime's code
    distributions: int  # likewise
    logarithmic: int  # a bit for each regime whose level is log h
    level_alone: int  # whether paths into a regime differ in nothing but the last level
    lags: int  # how many numbers a set of lags has
    omega_at: int
    lags_at: int
    extras_at: int
    stride: int
