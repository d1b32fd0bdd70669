"""Which models the papers' samplers take."""

from core.errors import InputError
from core.families.family import Family


def check(sampler: str, family: Family) -> None:
    model, layout = family.model, family.layout
    free = layout.mask(layout.free)[layout.rows("p")]
    possible = (layout.group(layout.template, "p") > 0) | free
    for refused, covered in (
        (
            model.family not in ("path_dependent", "swarch"),
            "the families path_dependent and swarch",
        ),
        (model.likelihood != "exact", "the exact likelihood"),
        (set(model.recursions) != {"garch"}, "the variance type garch"),
        (not set(model.distributions) <= {"normal", "student"}, "normal and student errors"),
        (bool(model.transition_regressors), "transitions without regressors"),
        # Changing one day at a time cannot otherwise lead from any path to any other.
        (
            not (possible.diagonal().all() and (possible == possible.T).all()),
            "chains in which each regime can last and each move can be reversed",
        ),
    ):
        if refused:
            raise InputError(
                ("method", "sampler"),
                f"{sampler} covers only {covered}. For this model, set sampler to auto.",
            )
