"""Keeps generated requests from making the service call addresses that the fuzzer invented, and
points those about portfolios at things that exist."""

import json
import os

import schemathesis

STORED = json.loads(os.environ["STORED_IDS"])


def _defuse(value):
    if isinstance(value, list):
        for item in value:
            _defuse(item)
    elif isinstance(value, dict):
        webhook = value.get("webhook")
        if isinstance(webhook, dict) and "://" in str(webhook.get("url")):
            del value["webhook"]
        for member in value.values():
            _defuse(member)


def _point_at_stored(body):
    """No fuzzer can guess an id or a symbol. All else stays as it was generated."""
    if isinstance(body.get("fit"), str):
        body["fit"] = STORED["FIT"]
    if isinstance(data := body.get("data"), dict) and "dataset" in data:
        data["dataset"] = STORED["DATASET"]
    if isinstance(portfolios := body.get("portfolios"), dict):
        for name, held in portfolios.items():
            if isinstance(held, dict):
                portfolios[name] = dict(zip(("AA", "BB"), held.values(), strict=False))


@schemathesis.hook
def before_call(context, case, kwargs):
    _defuse(case.body)
    if case.path.startswith("/v1/portfolio-") and isinstance(case.body, dict):
        _point_at_stored(case.body)
