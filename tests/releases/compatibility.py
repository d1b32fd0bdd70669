"""Finds the changes between two OpenAPI documents that would break a client of the older."""

import math

LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaking_changes(old, new):
    return list(_Comparison(old, new).document())


class _Comparison:
    """A request must accept all that it did. A response must give all that it did."""

    def __init__(self, old, new):
        self.old, self.new = old, new

    def document(self):
        for path, operations in self.old["paths"].items():
            for method, before in operations.items():
                if after := self.new["paths"].get(path, {}).get(method):
                    yield from self.operation(before, after, f"{method} {path}")
                else:
                    yield f"{method} {path}: removed"

    def operation(self, old, new, place):
        if old["operationId"] != new["operationId"]:
            yield f"{place}: its operationId changed"
        yield from self.schema(_parameters(old), _parameters(new), f"{place} parameters", True)
        yield from self.content(old.get("requestBody", {}), new.get("requestBody", {}), place, True)
        for status, response in old["responses"].items():
            if status in new["responses"]:
                yield from self.content(
                    response, new["responses"][status], f"{place} {status}", False
                )
            else:
                yield f"{place} {status}: removed"

    def content(self, old, new, place, is_request):
        for media, before in old.get("content", {}).items():
            if (after := new.get("content", {}).get(media)) is None:
                yield f"{place}: {media} removed"
            else:
                schemas = before.get("schema", {}), after.get("schema", {})
                yield from self.schema(*schemas, place, is_request)

    def schema(self, old, new, place, is_request):
        if is_request and old.get("default") not in (None, new.get("default")):
            yield f"{place}: its default changed"
        before, after = _alternatives(old, self.old), _alternatives(new, self.new)
        for option in before:
            found = [list(self.plain(option, other, place, is_request)) for other in after]
            yield from min(
                found, key=lambda faults: (f"{place}: its type changed" in faults, len(faults))
            )
        types = [{option.get("type") for option in options} for options in (before, after)]
        if not is_request and None not in types[0] and types[1] - types[0]:
            yield f"{place}: may now have another type"

    def plain(self, old, new, place, is_request):
        wider, narrower = (new, old) if is_request else (old, new)
        if wider.get("type") not in (None, narrower.get("type")):
            yield f"{place}: its type changed"
            return
        if _values(new) and not (_values(old) <= _values(new) and (_values(old) or not is_request)):
            yield f"{place}: a value was removed"
        required = set(old.get("required", ())), set(new.get("required", ()))
        for name in sorted(required[1] - required[0] if is_request else required[0] - required[1]):
            yield f"{place}.{name}: {'now required' if is_request else 'no longer certain'}"
        if is_request and _is_narrower(old, new):
            yield f"{place}: accepts less"
        for name, member in old.get("properties", {}).items():
            if name in new.get("properties", {}):
                yield from self.schema(
                    member, new["properties"][name], f"{place}.{name}", is_request
                )
            else:
                yield f"{place}.{name}: removed"
        for key in ("items", "additionalProperties"):
            if isinstance(old.get(key), dict) and isinstance(new.get(key), dict):
                yield from self.schema(old[key], new[key], f"{place}[]", is_request)


def _parameters(operation):
    listed = operation.get("parameters", ())
    return {
        "properties": {p["name"]: p["schema"] for p in listed},
        "required": [p["name"] for p in listed if p.get("required")],
    }


def _alternatives(schema, document):
    if "$ref" in schema:
        return _alternatives(
            document["components"]["schemas"][schema["$ref"].split("/")[-1]], document
        )
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [plain for option in options for plain in _alternatives(option, document)]
    if isinstance(schema.get("type"), list):
        return [{**schema, "type": name} for name in schema["type"]]
    return [schema]


def _values(schema):
    return {schema["const"]} if "const" in schema else set(schema.get("enum", ()))


def _is_narrower(old, new):
    return (
        any(new.get(key, -math.inf) > old.get(key, -math.inf) for key in LOWER)
        or any(new.get(key, math.inf) < old.get(key, math.inf) for key in UPPER)
        or new.get("pattern") not in (None, old.get("pattern"))
    )
