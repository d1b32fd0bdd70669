"""A file in a request's body, raw or as a multipart upload, with the parameters for reading it."""

import difflib
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel, Field, ValidationError
from starlette.datastructures import UploadFile

from core.errors import WarningMessage
from service.api.routes.deps import App
from service.reading.options import DateOrder, DecimalMark, FileError, Options, TooLargeError, quote
from service.reading.series import Reading
from service.schemas.problems import FieldError, Problem, invalid_parameter
from service.schemas.series import MAX_SYMBOLS, Kind
from service.store.idempotency import Idempotency

Text = Annotated[str, Field(max_length=256, pattern=r"^[^\x00]*$")]


class FileParameters(BaseModel):
    """All but the name are needed only where the file is ambiguous."""

    name: Text = Field(default="", description="A new dataset's. By default, the uploaded file's.")
    column: Text = Field(default="", description="The series' name, or its position from 1.")
    kind: Kind | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    date_column: Text = ""
    sheet: Text = Field(default="", description="Or a file in a zip, or a table in JSON.")
    encoding: Text = ""
    symbols: list[Text] = Field(
        default=[],
        description="The series to read from a file of many, or `*` for all. Repeatable. "
        "Send a list that is too long for a URL as fields of the form.",
    )
    symbol_column: Text = Field(default="", description="Of a long file: the column of symbols.")


_MOST_NAMED = 20
_FILE = {"type": "string", "format": "binary"}
_EXAMPLE = "date,close\n2024-01-02,4742.83\n2024-01-03,4704.81\n2024-01-04,4688.68\n"
# The parameters may come in the query or as fields of a form, so FastAPI cannot declare them.
UPLOAD_OPENAPI: dict[str, Any] = {
    "parameters": [
        {"name": name, "in": "query", "schema": schema.get("anyOf", [schema])[0]}
        for name, schema in FileParameters.model_json_schema()["properties"].items()
    ],
    "requestBody": {
        "required": True,
        "description": "CSV, TSV, a workbook, Parquet or JSON. The content type is not consulted.",
        "content": {
            "text/csv": {"schema": {"type": "string"}, "example": _EXAMPLE},
            "multipart/form-data": {
                "schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
            },
            "application/octet-stream": {"schema": _FILE},
        },
    },
}


@dataclass(frozen=True)
class Upload:
    content: bytes
    name: str | None
    options: Options
    sent_as_form: bool  # as curl labels both -d and --data-binary
    query: Sequence[tuple[str, str]]
    form: Sequence[tuple[str, str]]

    def ignored(self, **reasons: str) -> list[WarningMessage]:
        """A warning for each parameter without effect. `reasons` has this route's own."""
        known = [*FileParameters.model_fields, "revise"]
        values: dict[str, set[str]] = {}
        for name, value in (*self.form, *self.query):
            values.setdefault(name, set()).add(value)
        warnings = []
        for name, given in values.items():
            if name not in known:
                close = difflib.get_close_matches(name[:100].lower(), known, n=1)
                guess = f" Did you mean `{close[0]}`?" if close else ""
                warnings.append(f"There is no parameter {quote(name)}, so it was ignored.{guess}")
            elif name in reasons:
                warnings.append(f"`{name}` was ignored: {reasons[name]}.")
            elif name == "revise" and name not in dict(self.query):
                warnings.append("`revise` was ignored: it belongs in the query, not in the form.")
            elif name != "symbols" and len(given) > 1:
                used = dict((*self.form, *self.query))[name]
                warnings.append(
                    f"`{name}` has several values, and all but {quote(used)} were ignored."
                )
        return [WarningMessage("ignored_parameter", message) for message in warnings[:_MOST_NAMED]]

    def idempotency(self, key: str | None, route: str) -> Idempotency | None:
        """Of the file and its parameters, since a form's boundary differs in every attempt."""
        if key is None:
            return None
        request = {
            "file": hashlib.sha256(self.content).hexdigest(),
            "name": self.name,
            "parameters": sorted((*self.form, *self.query), key=lambda pair: pair[0]),
        }
        return Idempotency.of(key, route, request)

    def read(self, reader: Callable[[bytes, Options], Reading]) -> Reading:
        try:
            return reader(self.content, self.options)
        except TooLargeError as error:
            raise Problem(413, str(error)) from None
        except FileError as error:
            detail, name = str(error), error.parameter
            if self.sent_as_form and self.content[:1].isalnum() and b"\n" not in self.content:
                detail += " The body has no line breaks: with curl, use --data-binary and not -d."
            pointer, choices = (f"/{name}", error.choices) if name else ("", None)
            field = FieldError(pointer=pointer, detail=detail, parameter=name, choices=choices)
            raise Problem(422, detail, errors=[field]) from None


async def _upload(request: Request, app: App) -> Upload:
    content = await request.body()
    query = [(name, value) for name, value in request.query_params.multi_items() if value]
    form: list[tuple[str, str]] = []
    given: dict[str, Any] = {}
    label = request.headers.get("content-type", "").lower()
    if label.startswith("multipart/form-data") and content.lstrip().startswith(b"--"):
        content, given["name"], form = await _read_form(request, app.settings.max_body_bytes)
    given |= dict(form + query)
    given["symbols"] = [value for name, value in form + query if name == "symbols"]
    try:
        values = FileParameters.model_validate(given).model_dump(exclude_defaults=True)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise invalid_parameter(str(error["loc"][0]), error["msg"]) from None
    name = values.pop("name", None)
    values["symbols"] = tuple(values.get("symbols", ()))
    return Upload(content, name, Options(**values), "urlencoded" in label, query, form)


async def _read_form(request: Request, max_bytes: int) -> tuple[bytes, str, list[tuple[str, str]]]:
    """The file, its name, and the parameters that came as fields beside it."""
    most = MAX_SYMBOLS + 20
    async with request.form(max_files=10, max_fields=most, max_part_size=max_bytes) as form:
        parts = form.multi_items()
        files = [part for _, part in parts if isinstance(part, UploadFile)]
        fields = [(name, part) for name, part in parts if isinstance(part, str) and part]
        if len(files) == 1:
            name = (files[0].filename or "").replace("\0", "")[:256]
            return await files[0].read(), name, fields
        if not files and (text := dict(fields).get("file")):
            return text.encode(errors="replace"), "", [f for f in fields if f[0] != "file"]
    raise Problem(422, f"The upload has {len(files)} files. Send one, in the field 'file'.")


UploadedFile = Annotated[Upload, Depends(_upload)]
