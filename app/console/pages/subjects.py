"""The list of subjects, and one subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from fastapi import Form, Query, Request, Response
from pydantic import BaseModel, Field

from app.api.routing import Ctx, InPath, Who
from app.console.cards import alert_cards
from app.console.forms import checked
from app.console.groups import NARROW, Group, endpoint_groups, group_holding, is_wide
from app.console.links import study_link
from app.console.plots.region import RegionPlot, region_plot
from app.console.plots.trajectory import trajectory_plot
from app.console.rendering import done, page
from app.console.routing import Offset, Viewed, console_router
from app.fields import Name, Reason
from app.services.forecasts.subject import Outlook, subject_outlook
from app.services.models.versions import summary_of
from app.services.paging import Paging
from app.services.review.alerts import Alert, AlertFilter, list_alerts
from app.services.review.trail import Revision, list_revisions
from app.services.studies.definitions import StudyView
from app.services.studies.removal import Renaming, remove_subject, remove_visit, rename_subject
from app.services.studies.subjects import SubjectFilter, SubjectView, get_subject, list_subjects
from app.stats.types import Algorithm, GridError

SUBJECTS_A_PAGE = 50
REVISIONS_A_PAGE = 50
LEVELS = (0.5, 0.8, 0.95, 0.99)

router = console_router()


class SubjectQuery(BaseModel):
    name: Name
    offset: int = Field(default=0, ge=0, le=10**9)  # into the revisions
    time: float | None = None
    x: str = ""
    y: str = ""
    level: float | None = Field(default=None, gt=0, lt=1)
    algorithm: Algorithm | None = None
    show: str = ""  # an endpoint, for its group


@dataclass
class RegionPanel:
    """What was chosen, what else may be, and the plot or the reason for none."""

    time: float
    x: str
    y: str
    level: float
    algorithm: Algorithm
    times: list[float]
    endpoints: list[str]
    levels: list[float]
    plot: RegionPlot | None = None
    note: str | None = None


@router.get("/studies/{study}/subjects")
def subjects_page(
    request: Request,
    context: Ctx,
    caller: Who,
    view: Viewed,
    site: Annotated[Name | None, Query()] = None,
    offset: Offset = 0,
    search: str = "",
) -> Response:
    wanted = checked(
        SubjectFilter,
        {"site": site, "search": search.strip() or None, "limit": SUBJECTS_A_PAGE, "offset": offset},
    )
    subjects = list_subjects(context, caller, view.study, wanted)
    return page(request, "subjects.html", study=view, subjects=subjects, site=site, search=search)


@router.get("/studies/{study}/subject")
def subject_page(
    request: Request, context: Ctx, caller: Who, view: Viewed, query: Annotated[SubjectQuery, Query()]
) -> Response:
    subject = get_subject(context, caller, view.study, query.name)
    outlook = subject_outlook(context, caller, view.study, query.name)
    alerts = list_alerts(context, caller, view.study, AlertFilter(subject=query.name, status="all")).items
    still_open = [alert for alert in alerts if alert.resolved_at is None]
    paging = Paging(limit=REVISIONS_A_PAGE, offset=query.offset)
    revisions = list_revisions(context, caller, view.study, query.name, paging)
    groups = endpoint_groups(view.endpoints, summary_of(context, caller, view.study).endpoints)
    suspects = _suspects(view, alerts, query.time)
    chosen = group_holding(groups, query.show) or suspects or groups[0]
    return page(
        request,
        "subject.html",
        study=view,
        subject=subject,
        outlook=outlook,
        alerts=alerts,
        cards=alert_cards(context, caller, view, alerts, with_plots=False),
        groups=groups,
        suspects=suspects,
        chosen=chosen,
        show=query.show,
        trajectories=[trajectory_plot(each, subject, outlook, still_open) for each in chosen.endpoints],
        region=_region_panel(view, subject, outlook, still_open, query, chosen),
        classes=sorted(enumerate(outlook.classes, 1), key=lambda each: -each[1]),
        revisions=revisions,
        changes=_changes(revisions.items),
    )


@router.post("/studies/{study}/subject/rename")
def rename(
    request: Request,
    context: Ctx,
    caller: Who,
    study: InPath,
    subject: Annotated[Name, Form()],
    name: Annotated[Name, Form()],
    reason: Annotated[Reason, Form()],
) -> Response:
    rename_subject(context, caller, study, subject, Renaming(name=name, reason=reason))
    return done(request, study_link(study, "subject", name=name), f"Subject {subject} is now {name}.")


@router.post("/studies/{study}/subject/remove")
def remove(
    request: Request,
    context: Ctx,
    caller: Who,
    study: InPath,
    subject: Annotated[Name, Form()],
    what: Annotated[str, Form()],
    reason: Annotated[Reason, Form()],
) -> Response:
    if what == "subject":
        remove_subject(context, caller, study, subject, reason)
        return done(request, study_link(study, "subjects"), f"Subject {subject} was removed.")
    remove_visit(context, caller, study, subject, what.removeprefix("visit:"), reason)
    return done(request, study_link(study, "subjects", search=subject), f"A visit of {subject} was removed.")


def _suspects(study: StudyView, alerts: list[Alert], time: float | None) -> Group | None:
    """What a wide study shows first: the suspects at the time asked for, then those of other live alerts."""
    asked = [alert for alert in alerts if alert.time == time]
    live = [alert for alert in alerts if alert.resolved_at is None or alert.awaiting_correction]
    known = study.by_name
    names = list(dict.fromkeys(name for alert in asked + live for name in alert.suspects if name in known))
    if not (names and is_wide(study)):
        return None
    title = "Suspects" if len(names) <= NARROW else f"Suspects (the first {NARROW} of {len(names)})"
    return Group(title, [known[name] for name in names[:NARROW]])


def _changes(revisions: Sequence[Revision]) -> dict[int, dict[str, tuple[float | None, float | None]]]:
    """By revision id, the old and new values that differ, where the revision before is on the same page."""
    values = {(each.visit_number, each.revision): each.values for each in revisions}
    return {
        each.id: {
            name: (old.get(name), each.values.get(name))
            for name in old | each.values
            if old.get(name) != each.values.get(name)
        }
        for each in revisions
        if (old := values.get((each.visit_number, each.revision - 1))) is not None
    }


def _region_panel(
    study: StudyView,
    subject: SubjectView,
    outlook: Outlook,
    alerts: list[Alert],
    query: SubjectQuery,
    shown: Group,
) -> RegionPanel | None:
    """Unless told otherwise, it shows the likeliest error, or else the latest visit."""
    known, predicted = study.by_name, set(outlook.endpoints)
    endpoints = [name for name in known if name in predicted]
    if len(endpoints) < 2:
        return None
    times = [*outlook.bands, *outlook.forecast]
    preferred = [query.time, *(alert.time for alert in alerts), *reversed(outlook.bands), *times]
    time = next(time for time in preferred if time is not None and time in times)
    values = {k: v for visit in subject.visits if visit.time == time for k, v in visit.values.items()}
    suspects = [name for alert in alerts if alert.time == time for name in alert.suspects]
    # The finest scales make the most telling picture.
    present = sorted(values.keys() & set(endpoints), key=lambda name: (known[name].step or 0, name))
    wanted = [
        query.x,
        query.y,
        *sorted([*suspects, *present], key=lambda name: name not in shown.names),
        *endpoints,
    ]
    x, y, *_ = dict.fromkeys(name for name in wanted if name in endpoints)
    level, algorithm = query.level or study.level, query.algorithm or study.region or "hdr"
    panel = RegionPanel(time, x, y, level, algorithm, times, endpoints, sorted({*LEVELS, study.level, level}))
    observed = (values[x], values[y]) if x in values and y in values else None
    try:
        region = outlook.region(time, x, y, level, algorithm)
        panel.plot = region_plot(region, observed, known[x], known[y])
    except GridError as error:
        panel.note = str(error)
    return panel
