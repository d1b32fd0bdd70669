"""What a model is, apart from the values of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from core.errors import InputError

_SUM_TOLERANCE = 1e-6  # probabilities that are written with six decimals


@dataclass(frozen=True)
class Model:
    """The `model` of a request. `recursions` and `distributions` have an entry for each regime."""

    family: str
    regimes: int
    constant: bool
    ar: int
    ma: int
    mean_regressors: tuple[str, ...]
    recursions: tuple[str, ...]
    arch: int
    garch: int
    variance_regressors: tuple[str, ...]
    transition_regressors: tuple[str, ...]
    independent: bool
    distributions: tuple[str, ...]
    shared: tuple[str, ...]
    stationarity: str
    likelihood: str
    presample_mean: float | None
    presample_variance: float | None
    fixed: Mapping[str, float] = field(default_factory=dict)
    initial: tuple[float, ...] | None = None  # P(s[1] = k); None for the stationary probabilities
    min_duration: float | None = None  # of each regime, in expectation
    in_mean: str | None = None  # "variance" or "volatility"
    leverage: bool = False
    default_prior: str | None = None  # the name of a set of priors; None for the weak ones

    @classmethod
    def from_dict(cls, spec: Mapping[str, Any]) -> "Model":
        """Read a request's `model`, whose fields have the right types, and fill the defaults."""
        mean, variance, transitions, presample = (
            spec.get(part) or {} for part in ("mean", "variance", "transitions", "presample")
        )
        regimes = spec.get("regimes", 2)
        return cls(
            family=spec["family"],
            regimes=regimes,
            constant=mean.get("constant", True),
            ar=mean.get("ar", 0),
            ma=mean.get("ma", 0),
            mean_regressors=_distinct(mean, "mean"),
            recursions=_by_regime(variance.get("type", "garch"), regimes, ("variance", "type")),
            arch=variance.get("arch", 1),
            garch=variance.get("garch", 1),
            variance_regressors=_distinct(variance, "variance"),
            transition_regressors=_distinct(transitions, "transitions"),
            independent=transitions.get("independent", False),
            distributions=_by_regime(
                spec.get("distribution", "normal"), regimes, ("distribution",)
            ),
            shared=tuple(spec.get("shared") or ()),
            stationarity=spec.get("stationarity", "covariance"),
            likelihood=spec.get("likelihood", "exact"),
            presample_mean=presample.get("mean"),
            presample_variance=presample.get("variance"),
            fixed=dict(spec.get("fixed") or {}),
            initial=_initial(transitions.get("initial"), regimes),
            min_duration=transitions.get("min_duration"),
            in_mean=mean.get("in_mean"),
            leverage=bool(variance.get("leverage")),
            default_prior=spec.get("default_prior"),
        )

    def to_dict(self) -> dict[str, Any]:
        """The `model` of a result. `from_dict` reads it back."""
        presample = {"mean": self.presample_mean, "variance": self.presample_variance}
        return {
            "family": self.family,
            "regimes": self.regimes,
            "mean": {
                "constant": self.constant,
                "ar": self.ar,
                "ma": self.ma,
                "regressors": list(self.mean_regressors),
                **_if_set(in_mean=self.in_mean),
            },
            "variance": {
                "type": _one_or_list(self.recursions),
                "arch": self.arch,
                "garch": self.garch,
                "regressors": list(self.variance_regressors),
                **_if_set(leverage=self.leverage),
            },
            "transitions": {
                "regressors": list(self.transition_regressors),
                "independent": self.independent,
                **_if_set(initial=list(self.initial or ()), min_duration=self.min_duration),
            },
            "distribution": _one_or_list(self.distributions),
            "shared": list(self.shared),
            "fixed": dict(self.fixed),
            "stationarity": self.stationarity,
            "likelihood": self.likelihood,
            "presample": {name: value for name, value in presample.items() if value is not None},
            **_if_set(default_prior=self.default_prior),
        }

    @property
    def residuals_have_memory(self) -> bool:
        """Whether a day's mean, and so its residual, depends on the regimes of earlier days."""
        return self.ma > 0 or bool(self.in_mean and (self.arch or self.garch))

    @property
    def least_stay(self) -> float:
        """The least p[k,k] that `min_duration` allows, as a regime lasts 1 / (1 - p[k,k]) days."""
        return 1 - 1 / self.min_duration if self.min_duration else 0.0

    @property
    def regressors(self) -> tuple[str, ...]:
        """Every regressor that the model reads, once each."""
        named = self.mean_regressors + self.variance_regressors + self.transition_regressors
        return tuple(dict.fromkeys(named))


def _if_set(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value}


def _by_regime(choice: str | list[str], regimes: int, path: tuple[str, ...]) -> tuple[str, ...]:
    if isinstance(choice, str):
        return (choice,) * regimes
    if len(choice) != regimes:
        raise InputError(
            ("model", *path),
            f"The list has {len(choice)} entries for {regimes} regimes. "
            "Give one for each regime, or a single name for all.",
        )
    return tuple(choice)


def _one_or_list(choices: tuple[str, ...]) -> str | list[str]:
    return choices[0] if len(set(choices)) == 1 else list(choices)


def _distinct(part: Mapping[str, Any], name: str) -> tuple[str, ...]:
    regressors = tuple(part.get("regressors") or ())
    for index, regressor in enumerate(regressors):
        path = ("model", name, "regressors", index)
        if regressor in regressors[:index]:
            raise InputError(path, f"The regressor {regressor!r} is listed twice. List it once.")
        if "[" in regressor or "]" in regressor:
            raise InputError(
                path, f"Rename the regressor {regressor!r}: brackets mark regimes in a parameter."
            )
    return regressors


def _initial(given: list[float] | None, regimes: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    if len(given) != regimes or min(given) < 0 or abs(sum(given) - 1) > regimes * _SUM_TOLERANCE:
        raise InputError(
            ("model", "transitions", "initial"),
            f"Give {regimes} probabilities that sum to one: that of each regime on the first day.",
        )
    return tuple(map(float, given))
