"""Field types of requests."""

from typing import Annotated, Any

from pydantic import Field, StringConstraints

Id = Annotated[str, StringConstraints(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f]+$")]
RegressorName = Id
ParameterName = Annotated[str, StringConstraints(max_length=80, pattern=r"^[^\x00-\x1f]+$")]
Numbers = Annotated[list[float], Field(fail_fast=True)]
Regressors = Annotated[dict[RegressorName, Numbers], Field(max_length=100)]
Parameters = Annotated[
    dict[ParameterName, float],
    Field(description="By name, such as `omega[1]`. A bare name stands for every regime."),
]


def optional(description: str | None = None, **constraints: Any) -> Any:
    """A field that is left out, rather than null, where a request is shown again."""
    return Field(None, description=description, exclude_if=_is_none, **constraints)


def _is_none(value: object) -> bool:
    return value is None
