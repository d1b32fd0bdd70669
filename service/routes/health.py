"""What an orchestrator and a monitor ask."""

from fastapi import APIRouter, Response

from service import metrics
from service.problems import Problem
from service.routes.deps import App, problems
from service.schema import Result
from service.store import workers

router = APIRouter(tags=["Operations"])


class Health(Result):
    status: str


@router.get("/health")
async def health() -> Health:
    """Answers once the process is up."""
    return Health(status="ok")


@router.get("/ready", responses=problems(503))
def ready(app: App) -> Health:
    """200 once a job could run: the database and the broker answer, and a worker is warm."""
    with app.database.read() as db:
        slots = workers.slots(db)
    if app.broker.backlog() is None:
        raise Problem(503, "The broker is not reachable.", headers={"Retry-After": "1"})
    if not slots:
        detail = "No worker is ready. On its first start a worker compiles its kernels."
        raise Problem(503, detail, headers={"Retry-After": "1"})
    return Health(status="ready")


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(app: App) -> Response:
    """In Prometheus's text format."""
    return Response(metrics.render(app.database, app.broker), media_type=metrics.CONTENT_TYPE)
