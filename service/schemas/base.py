"""The base classes of every request and response."""

import datetime
import difflib
import re
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidatorFunctionWrapHandler,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _parse_date(value: object) -> object:
    if isinstance(value, datetime.date):
        return value
    if isinstance(value, str) and _ISO_DATE.fullmatch(value):
        return datetime.date.fromisoformat(value)
    raise ValueError("write the date as YYYY-MM-DD")


IsoDate = Annotated[datetime.date, BeforeValidator(_parse_date)]


class Schema(BaseModel):
    """A request: no unknown field, no NaN, and no string or boolean taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="wrap")
    @classmethod
    def _list_valid_fields(cls, data: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(data)
        except ValidationError as failure:
            valid = [field.alias or name for name, field in cls.model_fields.items()]
            if not isinstance(data, dict) or data.keys() <= set(valid):
                raise
            errors = [_with_valid_fields(error, valid) for error in failure.errors()[:100]]
            raise ValidationError.from_exception_data(cls.__name__, errors) from None


class Result(BaseModel):
    """A response. NaN and infinity are written as null."""

    model_config = ConfigDict(ser_json_inf_nan="null")


def _with_valid_fields(error: ErrorDetails, valid: Iterable[str]) -> InitErrorDetails:
    message = error["msg"]
    if error["type"] == "extra_forbidden" and len(error["loc"]) == 1:
        close = difflib.get_close_matches(str(error["loc"][0])[:100], valid, n=1)
        guess = f" (did you mean '{close[0]}'?)" if close else ""
        message = f"unknown field{guess}; the valid ones are {', '.join(valid)}"
    context = {**error.get("ctx", {}), "message": message}
    kind = PydanticCustomError(error["type"], "{message}", context)
    return {"type": kind, "loc": error["loc"], "input": error["input"]}
