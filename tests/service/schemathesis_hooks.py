"""Keeps generated requests from making the service call addresses that the fuzzer invented."""

import schemathesis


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


@schemathesis.hook
def before_call(context, case, kwargs):
    _defuse(case.body)
