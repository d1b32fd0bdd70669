"""A webhook as a request gives it."""

import base64
import binascii
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from service.schemas.base import Schema

SECRET_PREFIX = "whsec_"


def decode_secret(secret: str) -> bytes | None:
    """The key that Standard Webhooks libraries take from a secret; None if it is not base64."""
    text = secret.removeprefix(SECRET_PREFIX).rstrip("=")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True) or None
    except (binascii.Error, ValueError):
        return None


class Webhook(Schema):
    url: str = Field(max_length=2000, examples=["https://risk.example.com/hooks/regimevol"])
    secret: str = Field(
        min_length=1,
        max_length=256,
        repr=False,
        description="Signs each call, best as `whsec_` and base64. It is never shown again.",
    )

    @field_validator("url")
    @classmethod
    def _plain_http(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError("give a full http:// or https:// address")
        if not (url.isascii() and url.isprintable()) or " " in url:
            raise ValueError("percent-encode spaces and characters outside ASCII")
        if parts.username is not None:
            raise ValueError("leave the user and password out; check the signature instead")
        return url

    @field_validator("secret")
    @classmethod
    def _decodable(cls, secret: str) -> str:
        if secret.startswith(SECRET_PREFIX) and decode_secret(secret) is None:
            raise ValueError(f"what follows {SECRET_PREFIX} must be base64")
        return secret
