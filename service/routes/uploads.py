"""A file in a request's body, raw or as a multipart upload, with the parameters for reading it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Request
from pydantic import BaseModel, Field, ValidationError
from starlette.datastructures import UploadFile

from service.datasets.series import Kind
from service.problems import FieldError, Problem, invalid_parameter
from service.reading.options import DateOrder, DecimalMark, FileError, Options, TooLargeError
from service.reading.series import Reading
from service.routes.deps import App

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
    given = {name: value for name, value in request.query_params.items() if value}
    label = request.headers.get("content-type", "").lower()
    if label.startswith("multipart/form-data") and content.lstrip().startswith(b"--"):
        content, fields = await _read_form(request, app.settings.max_body_bytes)
        given = fields | given
    try:
        values = FileParameters.model_validate(given).model_dump(exclude_defaults=True)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise invalid_parameter(str(error["loc"][0]), error["msg"]) from None
    return Upload(content, values.pop("name", None), Options(**values), "urlencoded" in label)


async def _read_form(request: Request, max_bytes: int) -> tuple[bytes, dict[str, str]]:
    """The file, and the parameters that came as fields beside it."""
    async with request.form(max_files=10, max_fields=20, max_part_size=max_bytes) as form:
        files = [part for _, part in form.multi_items() if isinstance(part, UploadFile)]
        fields = {name: part for name, part in form.items() if isinstance(part, str) and part}
        if len(files) == 1:
            fields.setdefault("name", (files[0].filename or "").replace("\0", "")[:256])
            return await files[0].read(), fields
        if not files and "file" in fields:
            return fields.pop("file").encode(errors="replace"), fields
    raise Problem(422, f"The upload has {len(files)} files. Send one, in the field 'file'.")


UploadedFile = Annotated[Upload, Depends(_upload)]
