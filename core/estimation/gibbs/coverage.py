"""Which models the papers' samplers take.

They have equations of their own (`path.py`), and would silently ignore whatever those lack. So this
lists what they support, and anything else is refused, including whatever is added to models later.
"""

from dataclasses import fields

from core.errors import InputError
from core.model.family import Family
from core.model.spec import Model

# The fields of a model that may have any value.
_ANY_VALUE = {
    *("regimes", "constant", "ar", "ma", "mean_regressors"),
    *("arch", "garch", "variance_regressors", "independent"),
    *("shared", "fixed", "presample_mean", "presample_variance"),
}
# The fields that may have these values, with the words for them. Any other must keep its default.
_CHOICES = {
    "family": ("the families", ("path_dependent", "swarch")),
    "likelihood": ("the likelihood", ("exact",)),
    "recursions": ("the variance type", ("garch",)),
    "distributions": ("the distributions", ("normal", "student")),
    "stationarity": ("the stationarity conditions", ("none", "covariance", "strict")),
}
_PARAMETER_GROUPS = {"mu", "phi", "psi", "b", "omega", "alpha", "beta", "c", "g", "nu", "p"}


def check(sampler: str, family: Family) -> None:
    """Raise InputError unless the sampler implements every part of this model."""
    if covered := _unmet(family):
        raise InputError(
            ("method", "sampler"),
            f"{sampler} covers only {covered}. For this model, set sampler to auto.",
        )


def _unmet(family: Family) -> str | None:
    """The first condition that the model does not meet, in words."""
    model, layout = family.model, family.layout
    plain = Model.from_dict({"family": model.family, "regimes": model.regimes})
    for name, (subject, choices) in _CHOICES.items():
        value = getattr(model, name)
        if not set(value if isinstance(value, tuple) else [value]) <= set(choices):
            return f"{subject} {' and '.join(choices)}"
    for name in sorted({field.name for field in fields(model)} - _ANY_VALUE - _CHOICES.keys()):
        if getattr(model, name) != getattr(plain, name, None):
            return f"models that leave {name.replace('_', ' ')} at the default"
    for parameter in layout.parameters:
        if parameter.term.group not in _PARAMETER_GROUPS:
            return f"models without the parameter {parameter.term.name}"
    # Changing one day at a time cannot otherwise lead from any path to any other.
    free = layout.mask(layout.free)[layout.rows("p")]
    possible = (layout.group(layout.template, "p") > 0) | free
    if not (possible.diagonal().all() and (possible == possible.T).all()):
        return "chains in which each regime can last and each move can be reversed"
    return None
