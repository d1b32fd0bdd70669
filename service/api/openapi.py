"""Adds to FastAPI's OpenAPI document what the gate and the error handlers do."""

from http import HTTPStatus
from typing import Any

from service.api.support.errors import MEDIA_TYPE

_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
_ON_EVERY_ROUTE = ("401", "403", "422", "503")
_WITH_A_BODY = ("400", "413")


def complete(document: dict[str, Any]) -> dict[str, Any]:
    components = document["components"]
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            statuses = {status for status in operation["responses"] if status >= "400"}
            if path.startswith("/v1"):
                operation["security"] = [{"key": []}, {}]  # optional until a key exists
                statuses.update(_ON_EVERY_ROUTE)
            if "requestBody" in operation:
                statuses.update(_WITH_A_BODY)
            for status in sorted(statuses):
                description = HTTPStatus(int(status)).phrase
                operation["responses"][status] = {"description": description, "content": _PROBLEM}
    return document
