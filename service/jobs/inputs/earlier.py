"""A stored fit as the start of an update, and what an update stores for the next one."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from core.estimation.update.earlier import Earlier, History, Weights
from core.model.data import Data
from service.jobs.inputs.fitted_model import FITTED_MODEL, FittedModel
from service.jobs.inputs.packing import pack, unpack
from service.jobs.inputs.series import SERIES, Series
from service.store.stored import StoredJob

UPDATE = "update"  # among the outputs of a fit that was an update
_NOT_JSON = ("data", "values", "history", "weights")


def earlier_fit(fit: StoredJob) -> Earlier:
    """Any fit that has succeeded. All but an update have equal weights, and no history."""
    result, fitted = fit.result(), FittedModel.from_bytes(fit.blob(FITTED_MODEL))
    values, history, weights = fitted.with_all_draws(fit).values, History(), None
    if result["diagnostics"]["estimator"].get("updated"):
        head, arrays = unpack(fit.blob(UPDATE))
        history = History(**head)
        if arrays:
            log_offsets, copies, undrawn = arrays
            weights, draws = Weights(log_offsets, copies.astype(np.int64)), values
            drawn = weights.copies > 0
            values = np.empty((len(copies), draws.shape[1]))
            values[drawn], values[~drawn] = draws[weights.copies.cumsum()[drawn] - 1], undrawn
    return Earlier(
        model=fitted.model.model_dump(),
        data=Series.from_bytes(fit.blob(SERIES)).data,
        given_prior=without_nulls(fit.request().get("prior") or {}),
        prior=None if result["prior"] is None else without_nulls(result["prior"]),
        sampler=result["method"].get("sampler"),
        names=fitted.names,
        values=values,
        resolution=fitted.resolution,
        converged=result["converged"],
        log_evidence=result["criteria"]["log_evidence"],
        log_evidence_se=result["criteria"]["log_evidence_se"],
        history=history,
        weights=weights,
    )


def update_blob(update: Earlier) -> bytes:
    """What `earlier_fit` cannot read elsewhere. The table of draws has most of the particles."""
    if (weights := update.weights) is None:
        return pack(asdict(update.history))
    copies = weights.copies.astype(np.min_scalar_type(weights.copies.max()))
    return pack(asdict(update.history), weights.log_offsets, copies, update.values[copies == 0])


def to_parts(earlier: Earlier) -> tuple[dict[str, Any], list[np.ndarray]]:
    """All but its data, as JSON and arrays, for a checkpoint."""
    head = {x.name: getattr(earlier, x.name) for x in fields(Earlier) if x.name not in _NOT_JSON}
    weights = [earlier.weights.log_offsets, earlier.weights.copies] if earlier.weights else []
    return head | {"history": asdict(earlier.history)}, [earlier.values, *weights]


def from_parts(head: dict[str, Any], arrays: list[np.ndarray], data: Data) -> Earlier:
    """The inverse of `to_parts`."""
    values, *weights = arrays
    head = head | {"history": History(**head["history"])}
    return Earlier(**head, data=data, values=values, weights=Weights(*weights) if weights else None)


def without_nulls(priors: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Priors with only the fields that are set, so that two releases' spellings compare equal."""
    return {
        name: {field: value for field, value in prior.items() if value is not None}
        for name, prior in priors.items()
    }
