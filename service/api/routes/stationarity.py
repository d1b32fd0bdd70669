"""Stationarity and moments at given parameters. No job is made."""

from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import Field

from service.api.routes.deps import App
from service.api.routes.json_body import JsonRoute
from service.schemas.base import Result, Schema
from service.schemas.fields import ParameterName, Parameters, optional
from service.schemas.model import ModelSpec
from service.schemas.stationarity import Stationarity

router = APIRouter(prefix="/v1", tags=["Stationarity"], route_class=JsonRoute)

_EXAMPLES: Any = {
    "A regime that is explosive, in a process that is not": {
        "value": {
            "model": {"family": "path_dependent", "mean": {"constant": False}},
            "parameters": {
                "omega": 0.1,
                "alpha1": 0.1,
                "beta1[1]": 0.5,
                "beta1[2]": 0.95,
                "p[1,1]": 0.85,
                "p[2,2]": 0.85,
            },
            "region": {"x": "beta1[1]", "y": "beta1[2]"},
        }
    }
}


class Region(Schema):
    """Two lag coefficients of the variance. The others keep their values."""

    x: ParameterName
    y: ParameterName


class StationarityRequest(Schema):
    model: ModelSpec
    parameters: Parameters
    region: Region | None = None


class Boundary(Result):
    """The edge of the covariance stationary region where x, y >= 0, from the y axis to the x axis.

    It is empty where x = y = 0 is not stationary.
    """

    x: list[float]
    y: list[float]


class StationarityResult(Stationarity):
    model: ModelSpec = Field(description="With its defaults filled in.")
    boundary: Boundary | None = optional("If `region` was given.")


@router.post("/stationarity")
def check_stationarity(
    body: Annotated[StationarityRequest, Body(openapi_examples=_EXAMPLES)], app: App
) -> StationarityResult:
    """Whether the process is stationary, its variance, and which moments it has.

    The mean equation plays no part, so its parameters may be left out.
    """
    from core.model.boundary import boundary  # numba is slow to import

    body.model.check_limits(app.settings)
    family = body.model.build()
    theta = family.parse_variance(body.parameters)
    figures = family.stationarity(theta)
    if body.region:
        figures["boundary"] = boundary(family, theta, body.region.x, body.region.y)
    return StationarityResult(model=ModelSpec.of(family), **figures)
