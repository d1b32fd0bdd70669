"""What an orchestrator and a monitor ask."""

from fastapi import APIRouter, Response

from service.api.routes.deps import App, problems
from service.api.support import metrics
from service.schemas.base import Result
from service.schemas.problems import Problem

router = APIRouter(tags=["Operations"])


class Health(Result):
    status: str


@router.get("/health")
async def health() -> Health:
    """Answers once the process is up."""
    return Health(status="ok")


@router.get("/ready", responses=problems(503))
async def ready(app: App) -> Health:
    """200 while a job could be stored and run. Otherwise `detail` names each cause."""
    if causes := await app.readiness.causes():
        raise Problem(503, " ".join(causes), headers={"Retry-After": "1"})
    return Health(status="ready")


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(app: App) -> Response:
    """In Prometheus's text format."""
    return Response(metrics.render(app.database, app.broker), media_type=metrics.CONTENT_TYPE)
