"""The refusals that services raise. Each says what is wrong in words that a user can act on."""

from typing import Any


class Refusal(Exception):
    status = 400

    def __init__(self, detail: str, *, field: str | None = None, rule: str = "", value: Any = None) -> None:
        super().__init__(detail)
        self.detail = detail
        self.errors = [{"field": field, "rule": rule or detail, "value": value}] if field else []


class Unauthenticated(Refusal):
    status = 401


class Forbidden(Refusal):
    status = 403


class NotFound(Refusal):
    status = 404


class Conflict(Refusal):
    status = 409


class TooLarge(Refusal):
    status = 413


class Invalid(Refusal):
    status = 422


def invalid(field: str, rule: str, value: Any) -> Invalid:
    return Invalid(f"{field}: {rule} (got {value!r}).", field=field, rule=rule, value=value)
