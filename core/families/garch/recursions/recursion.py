"""What a variance recursion must supply.

Every recursion is linear in a *level* v, which is a power of the variance h or its log, and in up
to three *shock terms*, which are functions of one day's residual and variance:

    v[t] = omega + Σ_j beta_j v[t-j] + Σ_n Σ_i w_n,i shock_n[t-i] + Σ c_x x[t]

e is the residual and u = e / √h. In `haas` each regime divides by its own h on every day, even when
another regime drew e, so u need not have variance 1 there.

The weights w may be any function of the parameters. The shock terms may not depend on parameters
that switch, because in most families one regime reads the lags that another has left.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from core.arrays import Bools, Floats
from core.compute.jit import inline
from core.compute.simd.functions import inverse_sqrt
from core.compute.simd.lanes import Lanes
from core.distributions.distribution import Distribution
from core.distributions.symmetric import Values
from core.model.layout import RegimeParameters
from core.model.scale import Scale
from core.model.spec import Model
from core.model.terms import Prior, Term, beta, lag_terms, lognormal, normal, regressor_terms

Shocks = tuple[Lanes, Lanes, Lanes]
MOST_SHOCK_TERMS = 3

OMEGA_SPREAD = 1.5  # the sd of log omega's prior, which spans a factor of twenty each way
REGRESSOR_SHARE = 0.3  # of the variance, that one sd of a regressor is expected to move it by


class Recursion(ABC):
    """A recursion at given parameters, for a batch of vectors.

    `parameters["alpha"]` is an array (..., lags), and `parameters.single("omega")` one (...). The
    methods keep those leading axes, and a `distribution` broadcasts with them.
    """

    title: ClassVar[str]  # in a report
    shock_terms: ClassVar[int]  # how many of the three that `shocks` returns are in use
    # v = h^power. 0 stands for log h, and None for a power that `exponent` reads from a parameter.
    power: ClassVar[float | None]
    # Whether a shock term reads the day's h or u as well as its e. The variance then remembers
    # the whole path of regimes, even with no lagged variance.
    shocks_use_variance: ClassVar[bool]

    # The defaults from here on claim nothing: they cost closed forms, and never give a wrong one.
    # Whether the mean of each shock term is a multiple of E h, E e² and E[e²; e < 0], with no
    # constant. `expected_shocks` then gives it, and `persistence` is exact.
    linear_in_variance: ClassVar[bool] = False
    # Whether the shock terms are multiples of e², whatever the sign of e.
    symmetric: ClassVar[bool] = False
    # Where each shock term is |e|^(2 power) times a number that depends on the sign of e alone:
    # those numbers for a rise, and for a fall. They give the higher moments in closed form.
    unit_shocks: ClassVar[tuple[tuple[float, ...], tuple[float, ...]] | None] = None
    # Whether the persistence is 1 by construction, so that no bound on it applies.
    integrated: ClassVar[bool] = False
    # Parameters that the level or the shock terms depend on. Regimes that share lags share these.
    lag_parameters: ClassVar[tuple[str, ...]] = ()
    constraint: ClassVar[str] = ""  # what `margin` asks, in words, for the message that refuses

    def __init__(self, parameters: RegimeParameters) -> None:
        self.parameters = parameters

    # The three compiled parts, each under `@inline`. a and b are the two `constants`.

    @staticmethod
    @abstractmethod
    def inverse_sd(level: Lanes, a: Lanes, b: Lanes) -> Lanes:
        """1 / √h from the level v."""

    @staticmethod
    @abstractmethod
    def level(sd: Lanes, a: Lanes, b: Lanes) -> Lanes:
        """The level v from √h."""

    @staticmethod
    @abstractmethod
    def shocks(e: Lanes, u: Lanes, level: Lanes, a: Lanes, b: Lanes) -> Shocks:
        """The shock terms of a day with the residual e = √h u. Those not in use are ignored."""

    @classmethod
    @abstractmethod
    def terms(cls, model: Model) -> list[Term]:
        """Its parameters, with their ranges and default priors. One must be `omega`."""

    @classmethod  # noqa: B027
    def check(cls, model: Model) -> None:
        """Raise InputError for orders or options that the recursion does not have."""

    @abstractmethod
    def weights(self) -> tuple[Floats, ...]:
        """w: one array (..., arch) for each shock term."""

    def betas(self) -> Floats:
        """(..., garch): the coefficients of the lagged levels."""
        return self.parameters["beta"]

    def exponent(self) -> Values:
        """The power of h that the level is."""
        return self.power

    def constants(self, distribution: Distribution) -> tuple[Values, Values]:
        """Two numbers for the compiled parts, which cannot read the parameters themselves."""
        return 0.0, 0.0

    @abstractmethod
    def presample(self, variance: float) -> tuple[Values, ...]:
        """The level, and each shock term's mean under a symmetric u, where h is `variance`."""

    @abstractmethod
    def persistence(self, distribution: Distribution) -> tuple[Floats, Floats]:
        """The alpha and beta, (..., lags) each, of the plain GARCH whose variance lasts as long.

        They bound the region of covariance stationarity. `distribution` is that of the regime that
        the lags come from. A shock term that does not grow with h adds nothing.
        """

    def expected_shocks(self, level: Floats, square: Floats, fall: Floats) -> tuple[Floats, ...]:
        """The mean of each shock term from E h, E e² and E[e²; e < 0], if `linear_in_variance`."""
        raise NotImplementedError(f"{type(self).__name__} is not linear in the variance.")

    def margin(self) -> Values:
        """(...): positive where joint constraints keep h positive, and going to 0 at their edge."""
        return 1.0

    def exponentiates_shocks(self) -> Bools:
        """(..., arch): whether h grows like exp(|u|) in that lag's u, and so may have no mean."""
        return np.zeros(self.weights()[0].shape, dtype=bool)


class VarianceRecursion(Recursion):
    """A recursion whose level is h itself."""

    power = 1.0

    @staticmethod
    @inline
    def inverse_sd(level: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return inverse_sqrt(level)

    @staticmethod
    @inline
    def level(sd: Lanes, a: Lanes, b: Lanes) -> Lanes:
        return sd * sd


def omega_share(model: Model) -> float:
    """omega's prior median as a share of the level: that of a persistence of 0.95, or of 0.3 where
    there is no lagged variance."""
    return 0.05 if model.garch else 0.7


def positive_terms(model: Model, power: float = 1.0) -> list[Term]:
    """omega, alpha, beta and c, for a level h^power that has to stay positive.

    alpha has no unit here, which suits a shock term in the unit of the level.
    """

    def omega_prior(scale: Scale) -> Prior:
        median = omega_share(model) * scale.variance**power
        floor = scale.variance**power * scale.floor / scale.variance
        lower = floor if model.garch else scale.floor**power
        return lognormal(median, scale.log_spread(OMEGA_SPREAD, power), lower=lower)

    def slope_prior(scale: Scale, name: str) -> Prior:
        return normal(0.0, REGRESSOR_SHARE * scale.variance**power / scale.regressor_sd(name))

    def beta_prior(lag: int) -> Prior:  # the first lag carries most of the persistence
        return beta(2.0, 1.0) if lag == 1 else beta(1.0, 5.0 * model.garch)

    return [
        Term("omega", "omega", omega_prior, lower=0.0, has_unit=True),
        *shock_weight_terms("alpha", model),
        *lag_terms("beta", model.garch, beta_prior, lower=0.0),
        *regressor_terms("c", model.variance_regressors, slope_prior),
    ]


def shock_weight_terms(group: str, model: Model) -> list[Term]:
    """Weights of at least 0, with a prior mean of 0.2 at the first lag and little after it."""

    def prior(lag: int) -> Prior:
        return beta(1.0, 4.0 if lag == 1 else 10.0 * model.arch)

    return lag_terms(group, model.arch, prior, lower=0.0)
