"""What an alert's card shows besides the alert itself, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.console.groups import NARROW
from app.console.plots.trajectory import TrajectoryPlot, alert_plots
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.models.versions import summary_of
from app.services.review.views import Alert
from app.services.studies.definitions import StudyView
from app.services.studies.subjects import SubjectView, VisitView, get_subject_if_stored

RUNNERS_UP = 3


@dataclass(frozen=True)
class Total:
    name: str
    parts: Sequence[str]
    parts_sum: float | None  # None unless it is a plain sum, and every part is recorded


@dataclass(frozen=True)
class Card:
    first: Sequence[str]  # the endpoints in plain view
    folded: Sequence[str]
    plots: Sequence[TrajectoryPlot]
    visits: Sequence[VisitView]  # the subject's, where the time is what is queried
    total: Total | None
    may_be_another_subject: bool


def alert_cards(
    context: Context, caller: Caller, study: StudyView, alerts: Sequence[Alert], *, with_plots: bool = True
) -> dict[str, Card]:
    names = {alert.subject for alert in alerts} if with_plots else ()
    subjects = {name: get_subject_if_stored(context, caller, study.study, name) for name in names}
    return {
        alert.id: _card(study, alert, subjects.get(alert.subject), _total(context, caller, study, alert))
        for alert in alerts
    }


def _card(study: StudyView, alert: Alert, subject: SubjectView | None, total: Total | None) -> Card:
    is_mistimed = "implausible_time" in alert.out_reasons and not alert.suspects
    is_wide = len(alert.endpoints) > NARROW
    first = [] if is_mistimed else _telling(alert, total) if is_wide else list(alert.endpoints)
    is_hinted = any(hint.kind == "wrong_subject" for hint in alert.hints)
    return Card(
        first,
        [name for name in alert.endpoints if name not in first],
        alert_plots(study, subject, alert) if subject and not is_mistimed else [],
        subject.visits if subject and is_mistimed else [],
        total,
        bool(study.model_version) and not is_mistimed and (is_hinted or is_wide),
    )


def _telling(alert: Alert, total: Total | None) -> list[str]:
    """The suspects and what the hints name, then a total's parts or else the next most unusual values."""
    hinted = [name for hint in alert.hints for name in (hint.endpoint, hint.other_endpoint) if name]
    tails = {
        name: check.tail_probability
        for name, check in alert.endpoints.items()
        if check.tail_probability is not None and check.tail_probability < 1 - alert.level
        if name not in alert.suspects
    }
    others = total.parts if total else sorted(tails, key=tails.__getitem__)[:RUNNERS_UP]
    return [name for name in dict.fromkeys([*alert.suspects, *hinted, *others]) if name in alert.endpoints]


def _total(context: Context, caller: Caller, study: StudyView, alert: Alert) -> Total | None:
    """The relation that an alert found broken: as the study declares it, or else as the fit found it."""
    if "inconsistent_total" not in alert.out_reasons:
        return None
    relations = {}
    if alert.model_version:
        relations = summary_of(context, caller, study.study, alert.model_version).endpoints
    relations |= {each.name: {"status": "sum", "of": each.sum_of} for each in study.endpoints if each.sum_of}
    for name in alert.suspects:
        if parts := relations.get(name, {}).get("of"):
            adds_up = relations[name]["status"] == "sum" and alert.endpoints.keys() >= set(parts)
            added = round(sum(alert.endpoints[part].value for part in parts), 9) if adds_up else None
            return Total(name, parts, added)
    return None
