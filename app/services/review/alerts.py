"""Listing alerts, and summing up the queue."""

from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.fields import Name
from app.services.access.callers import Caller, Need, open_record, open_study
from app.services.alerts.states import Status
from app.services.context import Context
from app.services.paging import Page, Paging
from app.services.review.views import Alert, alert_views
from app.services.screening.verdicts import Source
from app.store import alerts, jobs, studies
from app.store.engine.database import Row
from app.store.studies import Study

# Where the study sets no `min_query_probability`, the chance of an error that is worth a query.
WORTH_A_QUERY = 0.2


class AlertChoice(BaseModel):
    """What lists and downloads are both filtered by."""

    status: Status | Literal["all", "live", "awaiting_correction", "answered"] = Field(
        default="open",
        description="`live` is open or queried. `answered` is what has changed since it was queried",
    )
    site: Name | None = None
    subject: Name | None = None
    search: Name | None = Field(default=None, description="Part of a subject's name")
    source: Source | None = None
    min_error_probability: float | None = Field(default=None, ge=0, le=1)
    below_error_probability: float | None = Field(default=None, ge=0, le=1)

    def conditions(self) -> dict[str, Any]:
        chosen = self.model_dump(include=set(AlertChoice.model_fields))
        return chosen | {"status": None} if self.status == "all" else chosen


class AlertFilter(AlertChoice, Paging):
    pass


class Tally(BaseModel):
    alerts: int
    expected_errors: float


class Reviews(BaseModel):
    reviewed: int = Field(description="Alerts that were confirmed either way, or corrected")
    errors: int
    confirmed_share: float | None = Field(description="The share of them that were errors")
    predicted_share: float | None = Field(description="Their mean chance of an error")


class Queue(BaseModel):
    threshold: float = Field(description="The chance of an error from which an alert is worth a query")
    worth_a_query: Tally
    the_rest: Tally
    queried: int
    answered: int
    awaiting_correction: int
    reviews: Reviews
    unchecked_visits: int = Field(description="Stored visits that no model has checked as they now are")
    sites: list[str] = Field(description="Those that have had an alert")


def list_alerts(context: Context, caller: Caller, name: str, wanted: AlertFilter) -> Page[Alert]:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows, total = alerts.search(
            connection, study.id, wanted.limit, wanted.offset, sites=study.sites, **wanted.conditions()
        )
        return wanted.wrap(alert_views(connection, study, rows), total)


def get_alert(context: Context, caller: Caller, alert_id: str) -> Alert:
    with context.database.read() as connection:
        row, study = open_alert(connection, caller, alert_id)
        return alert_views(connection, study, [row])[0]


def open_alert(
    connection: Connection, caller: Caller, alert_id: str, role: Need = "read"
) -> tuple[Row, Study]:
    return open_record(connection, caller, alerts.find(connection, alert_id), role, f"alert {alert_id!r}")


def query_threshold(definition: StudyDefinition) -> float:
    return WORTH_A_QUERY if definition.min_query_probability is None else definition.min_query_probability


def sum_up_queue(context: Context, caller: Caller, name: str, wanted: AlertChoice) -> Queue:
    """The choice's site, subject and source apply to the alerts. Its status and chances do not."""
    among = wanted.model_dump(include={"site", "subject", "search", "source"})
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        threshold = query_threshold(study.definition)

        def tally(status: str, **chances: float) -> Tally:
            count, expected = alerts.tally(
                connection, study.id, sites=study.sites, status=status, **among, **chances
            )
            return Tally(alerts=count, expected_errors=expected)

        *errors, correct = map(tally, ("confirmed_error", "corrected", "confirmed_correct"))
        reviewed, wrong = (sum(each.alerts for each in some) for some in ([*errors, correct], errors))
        predicted = sum(each.expected_errors for each in (*errors, correct))
        return Queue(
            threshold=threshold,
            worth_a_query=tally("open", min_error_probability=threshold),
            the_rest=tally("open", below_error_probability=threshold),
            queried=tally("queried").alerts,
            answered=tally("answered").alerts,
            awaiting_correction=tally("awaiting_correction").alerts,
            reviews=Reviews(
                reviewed=reviewed,
                errors=wrong,
                confirmed_share=wrong / reviewed if reviewed else None,
                predicted_share=predicted / reviewed if reviewed else None,
            ),
            unchecked_visits=unchecked_visits(connection, study),
            sites=sorted(alerts.sites_of(connection, study.id, study.sites)),
        )


def unchecked_visits(connection: Connection, study: Study) -> int:
    return studies.visits_unscreened_since(
        connection, study.id, jobs.swept_up_to(connection, study.id), study.sites
    )
