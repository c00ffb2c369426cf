"""Reading a form into a request, and showing the form again when it is refused."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData

from app.console.routing import describe
from app.fields import Reason
from app.services.errors import Refusal

Checked = TypeVar("Checked", bound=BaseModel)
REFUSALS = (ValidationError, Refusal)


class _Why(BaseModel):
    reason: Reason | None = None


def checked(model: type[Checked], fields: dict[str, Any]) -> Checked:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from error


def filled(form: Mapping[str, Any], *names: str) -> dict[str, str]:
    """Those of these fields that are not blank, trimmed."""
    return {
        name: text for name in names if isinstance(sent := form.get(name), str) and (text := sent.strip())
    }


def reason_in(form: Mapping[str, Any]) -> str | None:
    return checked(_Why, dict(filled(form, "reason"))).reason


def complaint(error: ValidationError | Refusal) -> tuple[int, str]:
    """The status and the text. It quotes no value, since a secret may be in the wrong field."""
    if isinstance(error, Refusal):
        return error.status, error.detail
    return 422, "; ".join(describe(error.errors()))


async def _form(request: Request) -> FormData:
    return await request.form()


Sent = Annotated[FormData, Depends(_form)]
