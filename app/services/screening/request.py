"""What `/screen` is sent, and how that becomes a change to one visit."""

import datetime
from collections.abc import Iterable
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, StrictBool, field_validator, model_validator

from app.definition import StudyDefinition
from app.fields import Input, Level, Name, Time, Value
from app.formats.mapping.form import Form, UnreadableField, read_form
from app.formats.mapping.visit_names import days_in_name
from app.services.errors import invalid
from app.services.studies.merging import Merger
from app.store.subjects import Visit


class ScreenRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "study": "AD-301",
                    "subject": "1001",
                    "site": "07",
                    "visit": "WEEK 4",
                    "time": 4,
                    "values": {"easi": 41.0, "iga": 1},
                }
            ]
        }
    )

    study: Name
    subject: Name
    site: Name | None = None
    visit: Name | None = None
    time: Time | None = Field(default=None, description="From baseline. Optional if `visit` gives it")
    date: datetime.date | None = Field(
        default=None, description="In place of `time`. Day 0 is the date of the subject's baseline"
    )
    values: dict[Name, Value | None] | None = Field(
        default=None, description="Merged into the visit; null clears a value"
    )
    fields: Annotated[dict[str, Any], Field(max_length=5000)] | None = Field(
        default=None, description="In place of `values`: a form's fields, read by the study's file mapping"
    )
    user: Name | None = Field(default=None, description="Who saved the form, for the audit trail")
    level: Level | None = None
    dry_run: StrictBool | None = Field(default=None, description="Give the verdict and store nothing")

    @field_validator("date", mode="before")
    @classmethod
    def _read_date(cls, date: object) -> object:
        if date is None or isinstance(date, datetime.date):
            return date
        try:
            day = datetime.datetime.fromisoformat(date if isinstance(date, str) else "").date()
        except ValueError:
            raise ValueError("must be an ISO date, such as 2026-03-30") from None
        if day.year < 1900:
            raise ValueError("must be in 1900 or later")
        return day

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        if self.date and self.time:
            raise ValueError("give `date` or `time`, not both, unless `time` is 0 to mark the baseline")
        return self


def check_endpoints(definition: StudyDefinition, names: Iterable[str], field: str) -> None:
    known = definition.by_name
    for name in names:
        if name not in known:
            raise invalid(f"{field}.{name}", f"must be an endpoint of the study: {', '.join(known)}", name)


def form_of(request: ScreenRequest, definition: StudyDefinition) -> Form:
    date = request.date.isoformat() if request.date else None
    if request.fields is None:
        if request.values is None:
            raise invalid("values", "is required, unless `fields` is given", None)
        check_endpoints(definition, request.values, "values")
        return Form(request.values, date)
    if request.values is not None:
        raise invalid("values", "must be left out when `fields` is given", request.values)
    try:
        form = read_form(request.fields, definition, dated=not date and request.time is None)
    except UnreadableField as error:
        raise invalid(f"fields.{error.field}", str(error), request.fields[error.field]) from None
    return Form(form.values, date or form.date, form.repeats)


def enter(merger: Merger, request: ScreenRequest, form: Form, definition: StudyDefinition) -> Visit:
    time = request.time
    if time is None and form.date:
        time = _time_of_date(merger, request.visit, form.date, definition)
    elif time is None:
        time = _time_of_name(merger, request.visit, definition)
    return merger.merge(request.visit, time, request.site, form.values, form.date, form.repeats)


def _time_of_name(merger: Merger, name: str | None, definition: StudyDefinition) -> float:
    if name is None:
        raise invalid("time", "is required when neither `visit` nor `date` is given", None)
    # A visit's actual time, once given, outranks the planned one.
    if stored := merger.find(name, None):
        return stored.time
    if name not in definition.visits:
        raise invalid("visit", "must be one of the study's `visits` when `time` is not given", name)
    return definition.visits[name]


def _time_of_date(merger: Merger, name: str | None, date: str, definition: StudyDefinition) -> float:
    """Until the baseline has a date, a visit takes the time that its name gives. It moves when that comes."""
    expected = definition.visits.get(name or "")
    if expected is None and name and (stated := days_in_name(name)):
        expected = stated[0] / definition.days_per_unit
    stored = merger.named(name)
    baseline = merger.dated_baseline()
    if expected == 0 or (stored and stored.time == 0 and baseline in (None, stored)):
        return 0.0
    if baseline and baseline.date:
        return merger.time_between(baseline.date, date)
    if stored or expected is not None:
        return stored.time if stored else expected or 0.0
    if any(visit.time == 0 or not visit.date for visit in merger.subject.visits):
        rule = "needs the date of the subject's baseline. Send the baseline with its `date`, or give `time`"
        raise invalid("date", rule, date)
    # As in a file, time counts from the first dated visit when nothing marks a baseline.
    first = next((visit for visit in merger.subject.visits if visit.date), None)
    return first.time + merger.time_between(first.date, date) if first and first.date else 0.0
