"""A kind of job that misbehaves on request, which no real one can be asked to do."""

import os
import signal
import time
from pathlib import Path
from typing import Literal

import numpy as np

from core.errors import InputError
from service.jobs.base import JobRequest, Kind, Resolved
from service.schemas.base import Result


class ProbeRequest(JobRequest):
    steps: int = 0  # of 20 ms, each with a checkpoint
    hold: str | None = None  # runs until this file exists
    deaf_seconds: float = 0  # with no checkpoint
    fault: Literal["kill", "raise", "input"] | None = None
    die_at_step: int | None = None  # once, after saving its place
    quick: bool = False
    after: str | None = None
    children: list["ProbeRequest"] = []  # noqa: RUF012


class ProbeResult(Result):
    number: float
    missing: float | None
    threads: int
    first_step: int
    earlier: float | None
    children: list[str]


def resolve(request, scope):
    if request.steps < 0:
        raise InputError(("steps",), "must not be negative")
    if request.after:
        scope.succeeded(request.after, "probe", ("after",))
    return Resolved(request, quick=request.quick)


def run(request, context):
    from worker.attempt.context import Outcome, Spawn

    if request.fault == "kill":
        os.kill(os.getpid(), signal.SIGKILL)
    if request.fault == "raise":
        raise ZeroDivisionError("a private detail")
    if request.fault == "input":
        raise InputError(("fault",), "found out late")
    if request.children and not context.children():
        return Spawn([context.prepare("probe", child) for child in request.children])
    first_step = int(context.saved() or 0)
    for step in range(first_step, request.steps):
        if step == request.die_at_step and not first_step:
            context.save(str(step).encode())
            os.kill(os.getpid(), signal.SIGKILL)
        context.checkpoint(step / request.steps, "stepping")
        time.sleep(0.02)
    while request.hold and not Path(request.hold).exists():
        context.checkpoint(0.5, "holding")
        time.sleep(0.02)
    if request.deaf_seconds:
        context.checkpoint(0.5, "deaf")
        time.sleep(request.deaf_seconds)
    result = ProbeResult(
        number=np.random.default_rng(request.seed).random(),
        missing=np.nan,
        threads=context.threads(),
        first_step=first_step,
        earlier=context.job(request.after).table("private")["x"][0] if request.after else None,
        children=[child.status for child in context.children()],
    )
    series = {
        "date": np.array(["2024-01-02", "2024-01-03"], "datetime64[D]"),
        "p[1,2]": np.array([0.1, np.inf]),
        "=name": ["=1+1", "plain"],
        "count": np.array([1, 2]),
    }
    return Outcome(result, {"series": series, "private": {"x": np.array([result.number])}})


PROBE = Kind("probe", "probes", "Probe", ProbeRequest, ProbeResult, resolve)
