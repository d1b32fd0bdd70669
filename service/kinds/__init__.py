"""The kinds of job: for each, a request, a result, and the check between them."""

from service.kinds.base import Kind

_ALL: list[Kind] = []

KINDS = {kind.name: kind for kind in _ALL}
