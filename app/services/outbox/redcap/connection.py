"""A study's REDCap connection, and the Data Entry Trigger that it lets in."""

import hmac
import secrets
from datetime import datetime
from typing import Annotated, Self
from urllib.parse import quote

import httpx
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator
from sqlalchemy import Connection

from app.fields import MAX_NAME_LENGTH, Input, Name, is_name
from app.services.access.callers import Caller, open_study
from app.services.access.keys import digest_of
from app.services.context import Context
from app.services.errors import Invalid, NotFound, Unauthenticated, invalid
from app.services.outbox.encryption import encrypt
from app.services.outbox.http import Address
from app.settings import LOCAL_HOSTS
from app.store import audit, destinations, outbox, studies
from app.store.engine.database import Row
from app.store.studies import Study


def _check_api_address(text: str) -> str:
    url = httpx.URL(text)
    if url.scheme != "https" and url.host not in LOCAL_HOSTS:
        raise ValueError("must be https://, since every call carries the token")
    if url.query or url.fragment:
        raise ValueError("must be the API's address alone, such as https://HOST/api/")
    return f"{text}/" if url.path.endswith("/api") else text  # REDCap would redirect to it


class Options(BaseModel):
    verdict_field: Name | None = Field(
        default=None, description="Gets the verdict. Unset: nothing is written"
    )
    message_field: Name | None = Field(default=None, description="Gets the message for site staff")
    pull_minutes: float = Field(default=15, strict=True, ge=1, le=24 * 60)

    @property
    def written_fields(self) -> list[str]:
        return [field for field in (self.verdict_field, self.message_field) if field]


class RedcapRequest(Options, Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "url": "https://redcap.invalid/api/",
                    "token": "0123456789ABCDEF0123456789ABCDEF",
                    "verdict_field": "screen_verdict",
                    "message_field": "screen_message",
                }
            ]
        }
    )

    url: Annotated[Address, AfterValidator(_check_api_address)]
    token: SecretStr | None = Field(default=None, description="May be left out while `url` stays the same")

    @field_validator("token")
    @classmethod
    def _check_token(cls, token: SecretStr | None) -> SecretStr | None:
        text = "" if token is None else token.get_secret_value()
        if token is not None and not (text.isascii() and text.isalnum() and 32 <= len(text) <= 64):
            raise ValueError("must be a project's API token, of 32 letters and digits")
        return token

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.message_field and self.verdict_field in (None, self.message_field):
            raise ValueError("message_field needs a verdict_field, and the two must differ")
        return self


class Redcap(Options):
    id: str
    url: str
    pulled_at: datetime | None = Field(description="When the last successful periodic pull began")
    trigger_path: str | None = Field(
        description="For REDCap's Data Entry Trigger, after this service's address. Shown only when it is new"
    )


def put_connection(context: Context, caller: Caller, name: str, request: RedcapRequest) -> Redcap:
    with context.database.write() as connection:
        study = studies.lock(connection, open_study(connection, caller, name, "admin").id)
        link = _find(connection, study)
        was = {"url": link.url, **link.options} if link else None
        if request.token:
            token = encrypt(connection, context.settings, request.token.get_secret_value())
        elif link and link.url == request.url:
            token = link.secret
        else:
            # Or whoever can change the address could have the stored token sent to them.
            raise Invalid(
                "token: is required with a new url.", field="token", rule="is required with a new url"
            )
        options = request.model_dump(include=set(Options.model_fields))
        settings = {"url": request.url, "secret": token, "options": options}
        secret = None
        if link:
            link = destinations.update(connection, link.id, revision=link.revision + 1, state={}, **settings)
            destinations.resume(connection, link.id)
            outbox.retry(connection, link.id)
        else:
            secret = secrets.token_urlsafe(32)
            link = destinations.add(
                connection, study.id, "redcap", trigger_digest=digest_of(secret), **settings
            )
            outbox.add(connection, link.id, "redcap.pull", ["changed records"])
        detail = {"url": link.url, "new_token": bool(request.token), **options}
        audit.record(connection, study.id, caller.key_id, "redcap.configured", was=was, **detail)
    return _view(link, study, secret)


def get_connection(context: Context, caller: Caller, name: str) -> Redcap:
    with context.database.read() as connection:
        return _view(*open_connection(connection, caller, name))


def remove_connection(context: Context, caller: Caller, name: str) -> Redcap:
    with context.database.write() as connection:
        link, study = open_connection(connection, caller, name)
        studies.lock(connection, study.id)
        destinations.remove(connection, link.id)
        audit.record(connection, study.id, caller.key_id, "redcap.removed", url=link.url)
    return _view(link, study)


def renew_trigger_secret(context: Context, caller: Caller, name: str) -> Redcap:
    secret = secrets.token_urlsafe(32)
    with context.database.write() as connection:
        link, study = open_connection(connection, caller, name)
        studies.lock(connection, study.id)
        destinations.update(connection, link.id, trigger_digest=digest_of(secret))
        audit.record(connection, study.id, caller.key_id, "redcap.secret_renewed")
    return _view(link, study, secret)


def open_connection(connection: Connection, caller: Caller, name: str) -> tuple[Row, Study]:
    study = open_study(connection, caller, name, "admin")
    link = _find(connection, study)
    if link is None:
        raise NotFound("The study has no REDCap connection.")
    return link, study


def admit_trigger(context: Context, name: str, secret: str) -> str:
    """The id of the connection that this secret belongs to."""
    with context.database.read() as connection:
        study = studies.find(connection, name)
        link = _find(connection, study) if study else None
    if study is None or link is None or not hmac.compare_digest(link.trigger_digest, digest_of(secret)):
        raise Unauthenticated("The trigger's secret is missing or wrong.")
    study.require_unlocked()
    return link.id


def store_trigger(context: Context, link_id: str, record: str) -> None:
    if not is_name(record):
        raise invalid("record", "must be a record's name", record[:MAX_NAME_LENGTH])
    with context.database.write() as connection:
        destinations.resume(connection, link_id)  # REDCap is evidently up
        outbox.demand(connection, link_id, "redcap.record", record)


def _find(connection: Connection, study: Study) -> Row | None:
    return next(iter(destinations.of_study(connection, study.id, "redcap")), None)


def _view(link: Row, study: Study, secret: str | None = None) -> Redcap:
    path = secret and f"/studies/{quote(study.name, safe='')}/redcap/trigger?secret={secret}"
    pulled_at = link.state.get("pulled_at")
    return Redcap(id=link.id, url=link.url, pulled_at=pulled_at, trigger_path=path, **link.options)
