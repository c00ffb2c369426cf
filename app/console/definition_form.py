"""A study definition as a form. Settings that have no field of their own travel as JSON, so none is lost."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json

from app.console.groups import NARROW
from app.definition import MAX_ENDPOINTS, StudyDefinition
from app.services.errors import Invalid
from app.services.screening.wording import number

ENDPOINT_TEXTS = ("name", "label", "source", "group")
ENDPOINT_NUMBERS = ("min", "max", "step")
BLANK = {"time_unit": "week", "level": "0.95", "model": "extended"}
SPARE_ROWS = 2
ADDED_ROWS = 10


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
        parts = endpoint.get("sum_of")
        if parts and _names(", ".join(parts)) == parts:  # a name with a comma stays in the JSON
            form[f"sum_of-{row}"] = ", ".join(endpoint.pop("sum_of"))
        form[f"more-{row}"] = json.dumps(endpoint, ensure_ascii=False) if endpoint else ""
    if "early" in rest.get("refit", {}):
        form["early"] = "yes" if rest["refit"].pop("early") else "no"
    rest = {
        name: value for name, value in rest.items() if name not in form and (name, value) != ("refit", {})
    }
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
    rest = _object(form.get("more", ""), "Other settings")
    if form.get("early") and isinstance(refit := rest.get("refit") or {}, dict):
        rest["refit"] = refit | {"early": form["early"] == "yes"}
    return StudyDefinition.model_validate(rest | fields)


def rows_to_show(form: Mapping[str, str]) -> int:
    """The rows in use and a few blank ones, or more if the form asks for them."""
    cells = (*ENDPOINT_TEXTS, *ENDPOINT_NUMBERS, "sum_of", "more")
    present = [row + 1 for row in range(MAX_ENDPOINTS) if f"name-{row}" in form]
    used = [row + 1 for row in range(MAX_ENDPOINTS) if any(form.get(f"{cell}-{row}") for cell in cells)]
    if "add_rows" in form:
        return min(max([NARROW, *present, *used]) + ADDED_ROWS, MAX_ENDPOINTS)
    last = max(used, default=0)
    return NARROW if last < NARROW else min(last + SPARE_ROWS, MAX_ENDPOINTS)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _endpoint(form: Mapping[str, str], row: int) -> dict[str, Any]:
    where = f"Endpoint {row + 1}"
    endpoint = _object(form.get(f"more-{row}", ""), f"{where}: other settings")
    for name in (*ENDPOINT_TEXTS, *ENDPOINT_NUMBERS):
        if text := form.get(f"{name}-{row}", "").strip():
            endpoint[name] = text if name in ENDPOINT_TEXTS else _number(text, f"{where}: {name}")
    if parts := _names(form.get(f"sum_of-{row}", "")):
        endpoint["sum_of"] = parts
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
