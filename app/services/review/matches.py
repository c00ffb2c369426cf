"""The subject at the same site whom an alert's visit fits. Sites see verdicts, so no verdict names them."""

from pydantic import BaseModel, Field
from sqlalchemy import Connection

from app.services.access.callers import Caller
from app.services.context import Context
from app.services.errors import Conflict
from app.services.models.versions import require_model
from app.services.review.alerts import open_alert
from app.services.screening.wording import visit_title
from app.services.studies.series import as_rows, course_of, served_scales
from app.services.studies.subjects import cannot_predict, open_subject
from app.services.studies.timetable import Timetable
from app.stats.screening.matches import Search, find_match
from app.stats.types import Unscreenable
from app.store import subjects
from app.store.studies import Study
from app.store.subjects import Subject

MAX_SUBJECTS = 1000  # of one site


class MatchView(BaseModel):
    subject: str
    swap: bool = Field(description="Their own visit at about that time fits the alert's subject in turn")
    visit: str | None = Field(description="In a swap, the name of that visit")
    time: float | None = Field(description="In a swap, its time")


class Matches(BaseModel):
    alert: str
    model_version: int | None
    site: str | None
    other_subjects: int = Field(description="At the site")
    compared: int = Field(description="Those of them who have other values of the visit's endpoints")
    match: MatchView | None = Field(description="Null unless one fits clearly better than anyone else")
    message: str


def alert_matches(context: Context, caller: Caller, alert_id: str) -> Matches:
    """It takes the visit as it now stands, with any values that were confirmed as errors."""
    with context.database.read() as connection:
        alert, study = open_alert(connection, caller, alert_id)
        subject = open_subject(connection, study, alert.subject, removed_too=True)
        others, total = _neighbours(connection, study, alert.site, subject.name)
    visit, definition = subject.visit(alert.visit_number), study.definition
    if visit.removed:
        raise Conflict("This alert's visit has been removed, so there is nothing to compare.")
    model = require_model(context, study)
    if Timetable.of(definition, model).missed_window(visit):
        raise Conflict("What to expect of a visit depends on its time. Correct or confirm that first.")
    known = definition.by_name
    values = {name: v for name, v in visit.values.items() if name in known and known[name].in_range(v)}
    try:
        search = find_match(
            model,
            course_of(subject, definition, model),
            visit.time,
            as_rows([values], served_scales(definition, model))[0],
            {name: course_of(other, definition, model) for name, other in others.items()},
        )
    except Unscreenable as error:
        raise cannot_predict(error) from error
    match = None
    if found := search.match:
        time = found.swapped_time
        earlier = [each for each in others[found.subject].visits if time is not None and each.time <= time]
        twin = max(earlier, key=lambda each: each.time, default=None)  # a baseline may lie before 0
        name, time = (twin.name, twin.time) if twin else (None, None)
        match = MatchView(subject=found.subject, swap=twin is not None, visit=name, time=time)
    return Matches(
        alert=alert.id,
        model_version=study.model_version,
        site=alert.site,
        other_subjects=total,
        compared=search.compared,
        match=match,
        message=_message(search, match, subject.name, definition.time_unit),
    )


def _neighbours(
    connection: Connection, study: Study, site: str | None, own: str
) -> tuple[dict[str, Subject], int]:
    """A visit with no site may be anyone's."""
    rows, total = subjects.search(connection, study.id, site, MAX_SUBJECTS, 0, sites=study.sites)
    names = [row.subject for row in rows if row.subject != own]
    return subjects.find_many(connection, study.id, names), total - (len(rows) - len(names))


def _message(search: Search, match: MatchView | None, own: str, time_unit: str) -> str:
    if not search.compared:
        return "No other subject at this site has values to compare these with."
    if search.fits_own_subject:
        return f"The visit as a whole fits subject {own} better than anyone else at this site."
    if match is None:
        return "No other subject at this site clearly fits these values."
    found = f"These values fit subject {match.subject} clearly better than anyone else at this site."
    if match.time is None:
        return found
    where = visit_title(match.visit, match.time, time_unit)
    return f"{found} It looks like a swap: that subject's values at {where} fit subject {own}."
