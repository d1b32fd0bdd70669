"""What a run of `fit` or `risk` does around its jobs: the service, the file and the exit code."""

import signal
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from regimevol_client import Client, Dataset, Job, ServiceError, ServiceWarning
from service.cli import output
from service.cli.inputs import BadInput
from service.runtime.children import python_module

CONVERGED, SERVICE_FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


def exit_code(work: Callable[[], int], explain: Callable[[Mapping[str, Any]], str]) -> int:
    """That of the work, or of its failure. `explain` words one of a refusal's errors."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.simplefilter("ignore", ServiceWarning)  # they are printed after the answer
    try:
        return work()
    except BadInput as error:
        return output.complain(BAD_INPUT, *error.args)
    except ServiceError as error:
        if _is_refusal(error):
            return output.complain(BAD_INPUT, *map(explain, error.errors))
        if error.status == 401:
            reason = "the service needs a valid key: set REGIMEVOL_TOKEN or --token"
            return output.complain(SERVICE_FAILED, reason)
        return output.complain(SERVICE_FAILED, str(error))
    except KeyboardInterrupt:
        return output.complain(INTERRUPTED, "cancelled")


def _is_refusal(error: ServiceError) -> bool:
    """A job too can end by finding fault with its input."""
    return error.status in (413, 422)


def connect(url: str | None, token: str | None) -> Client:
    if url is None:
        with output.progress("Starting"):
            return Client.local(command=python_module("service.cli"))
    try:
        return Client(url, token or "")
    except ValueError as error:
        raise BadInput(f"--url or --token: {error}") from None


def upload(client: Client, file: Path, content: bytes, reading: Mapping[str, Any]) -> Dataset:
    name = "stdin" if str(file) == "-" else file.name.encode(errors="replace").decode()[:256]
    with output.progress("Reading"):
        return client.upload(content, name=name, **reading)


@contextmanager
def removed_if_refused(dataset: Dataset | None) -> Iterator[None]:
    try:
        yield
    except (ServiceError, BadInput) as error:
        if dataset and (isinstance(error, BadInput) or _is_refusal(error)):
            with suppress(ServiceError):
                dataset.delete()
        raise


def run_job(client: Client, task: str, route: str, request: Mapping[str, Any]) -> Job:
    with output.progress(task) as show:
        return client.submit(route, request).wait(progress=show)


def offer_report(job: Job, forecast: Job | None, file: Path | None, *, lasting: bool) -> None:
    """Saves the job's report if a file is given, or else says where a lasting service has it."""
    if file:
        try:
            job.report(file, forecast=forecast)
        except OSError as error:
            raise BadInput(f"--report: cannot write {file}: {error.strerror}") from None
        output.note(f"Report: {file}")
    elif lasting:
        query = f"?forecast={forecast.id}" if forecast else ""
        output.note(f"Report: {job.client.url}/v1/jobs/{job.id}/report{query}")


def verdict(fit: Job) -> int:
    if not fit.converged:
        return output.complain(NOT_CONVERGED, "the fit did not converge; do not rely on it")
    return CONVERGED
