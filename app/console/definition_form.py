"""A study definition as a form. Settings that have no field of their own travel as JSON, so none is lost."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json

from app.definition import MAX_ENDPOINTS, StudyDefinition
from app.services.errors import Invalid
from app.services.screening.wording import number

ENDPOINT_TEXTS = ("name", "label", "source")
ENDPOINT_NUMBERS = ("min", "max", "step")
BLANK = {"time_unit": "week", "level": "0.95", "model": "extended"}


def to_form(definition: StudyDefinition) -> dict[str, str]:
    rest = definition.model_dump(
        mode="json", exclude_defaults=True, include=set(StudyDefinition.model_fields)
    )
    form = {
        "time_unit": definition.time_unit,
        "level": number(definition.level),
        "model": definition.model,
        "visits": "\n".join(
            f"{name} = {time!r}".removesuffix(".0") for name, time in definition.visits.items()
        ),
    }
    for row, endpoint in enumerate(rest.pop("endpoints")):
        for name in ENDPOINT_TEXTS:
            if isinstance(endpoint.get(name), str):  # several sources stay in the JSON
                form[f"{name}-{row}"] = endpoint.pop(name)
        for name in ENDPOINT_NUMBERS:
            if name in endpoint:
                form[f"{name}-{row}"] = repr(endpoint.pop(name)).removesuffix(".0")
        form[f"more-{row}"] = json.dumps(endpoint, ensure_ascii=False) if endpoint else ""
    rest = {name: value for name, value in rest.items() if name not in form}
    return form | {"more": json.dumps(rest, indent=2, ensure_ascii=False) if rest else ""}


def from_form(form: Mapping[str, str]) -> StudyDefinition:
    """Raises Invalid for text that cannot be read, and pydantic's error for a rule that is broken."""
    fields = {
        "time_unit": form.get("time_unit"),
        "model": form.get("model"),
        "level": _number(form.get("level", ""), "The level"),
        "visits": _visits(form.get("visits", "")),
        "endpoints": [endpoint for row in range(MAX_ENDPOINTS) if (endpoint := _endpoint(form, row))],
    }
    if not fields["endpoints"]:
        raise Invalid("Give at least one endpoint.")
    return StudyDefinition.model_validate(_object(form.get("more", ""), "Other settings") | fields)


def _endpoint(form: Mapping[str, str], row: int) -> dict[str, Any]:
    where = f"Endpoint {row + 1}"
    endpoint = _object(form.get(f"more-{row}", ""), f"{where}: other settings")
    for name in (*ENDPOINT_TEXTS, *ENDPOINT_NUMBERS):
        if text := form.get(f"{name}-{row}", "").strip():
            endpoint[name] = text if name in ENDPOINT_TEXTS else _number(text, f"{where}: {name}")
    if endpoint and "name" not in endpoint:
        raise Invalid(f"{where} needs a name. To remove it, clear its whole row.")
    return endpoint


def _visits(text: str) -> dict[str, float]:
    visits = {}
    for line in filter(str.strip, text.split("\n")):
        name, _, time = (part.strip() for part in line.rpartition("="))
        if not name:
            raise Invalid(f"Write each visit as NAME = TIME, such as WEEK 2 = 2 (got {line.strip()!r}).")
        if name in visits:
            raise Invalid(f"The visit {name!r} is given twice.")
        visits[name] = _number(time, f"The time of {name}")
    return visits


def _number(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise Invalid(f"{what} must be a number such as 0.5 (got {text!r}).") from None


def _object(text: str, what: str) -> dict[str, Any]:
    try:
        value = from_json(text.strip() or "{}")
    except ValueError as error:
        raise Invalid(f"{what} must be JSON: {error}.") from None
    if not isinstance(value, dict):
        raise Invalid(f"{what} must be a JSON object, in braces.")
    return value
