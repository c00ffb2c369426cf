"""What people have ruled on a visit's values. It follows from its alerts, so a reopening undoes it."""

from collections.abc import Iterable, Mapping, Sequence

from app.services.alerts.states import REVIEWED
from app.services.screening.judgement import Case, Judgement
from app.store.alerts import LIVE, Concern, StoredAlert, as_stored
from app.store.engine.database import Row
from app.store.subjects import Confirmed, Visit


def values_seen(concerns: Iterable[Concern]) -> dict[str, float]:
    return {name: value for concern in concerns for name, value in concern.values.items()}


def suspects_of(concerns: Iterable[Concern]) -> list[str]:
    return list(dict.fromkeys(name for concern in concerns for name in concern.suspects))


def message_of(concerns: Iterable[Concern]) -> str:
    return " ".join(concern.message for concern in concerns)


def standing(values: Mapping[str, float], visit: Visit) -> set[str]:
    """The endpoints whose value the visit still holds."""
    return {name for name, value in values.items() if visit.values.get(name) == value}


def still_stands(concern: Concern, visit: Visit) -> bool:
    """Whether the visit holds everything that the concern asks about."""
    if not concern.suspects:
        return concern.time == visit.time and not visit.removed
    return standing(concern.values, visit).issuperset(concern.suspects)


def covers(concerns: Sequence[Concern], case: Case | Visit, suspects: Sequence[str]) -> bool:
    """Whether these concerns were raised on the very values now suspected or, if none is, on this time."""
    if not suspects:
        return any(concern.time == case.time for concern in concerns)
    return all(any(each.values.get(name) == case.values.get(name) for each in concerns) for name in suspects)


def settled_concerns(alerts: Iterable[StoredAlert], *, errors_too: bool) -> list[Concern]:
    """Those that need no new alert. A confirmed error that is corrected and then comes back does."""
    return [
        concern
        for alert in alerts
        if alert.status in ("confirmed_correct", "dismissed") or (errors_too and alert.awaiting_correction)
        for concern in alert.concerns
    ]


def was_reviewed(visit_alerts: Sequence[Row], case: Case, judgement: Judgement) -> bool:
    """Whether a person has already ruled on what this verdict suspects."""
    return covers(settled_concerns(map(as_stored, visit_alerts), errors_too=True), case, judgement.suspects)


def _in_ruling_order(alerts: Iterable[StoredAlert]) -> list[StoredAlert]:
    reviewed = (alert for alert in alerts if alert.status in REVIEWED)
    return sorted(reviewed, key=lambda alert: alert.resolved_at or alert.opened_at)


def marks(alerts: Sequence[StoredAlert], visit: Visit) -> tuple[dict[str, float] | None, Confirmed | None]:
    """The visit's confirmed errors and what is confirmed correct. The latest ruling on a value holds."""
    rulings: list[tuple[str, float, bool]] = []
    times = []
    for alert in _in_ruling_order(alerts):
        is_correct = alert.status == "confirmed_correct"
        values = values_seen(alert.concerns) if is_correct else alert.wrong or {}
        rulings += [(name, value, is_correct) for name, value in values.items()]
        if is_correct:
            times.append(alert.concerns[-1].time)
        elif not alert.wrong:
            times = [time for time in times if time != alert.concerns[-1].time]
    # A ruling on an endpoint's present value outranks any on a value that has gone.
    rulings.sort(key=lambda ruling: visit.values.get(ruling[0]) == ruling[1])
    latest = {name: (value, is_correct) for name, value, is_correct in rulings}
    errors, correct = ({n: v for n, (v, ruled) in latest.items() if ruled == kind} for kind in (False, True))
    time = visit.time if visit.time in times else next(reversed(times), None)
    return errors or None, Confirmed(correct, time) if correct or times else None


def awaiting(alerts: Sequence[StoredAlert], visit: Visit) -> set[str]:
    """The ids of the confirmed errors that stand. One that came back is left to its new alert."""
    live = [concern for alert in alerts if alert.status in LIVE for concern in alert.concerns]
    asked_again, wrong = set(suspects_of(live)), standing(visit.errors or {}, visit)
    found = set()
    for alert in reversed(_in_ruling_order(alerts)):
        if alert.status != "confirmed_error":
            continue
        own = standing(alert.wrong or {}, visit) & wrong
        wrong -= own
        if alert.wrong:
            stands = bool(own if alert.awaiting_correction else own - asked_again)
        else:
            is_asked = not alert.awaiting_correction and any(not concern.suspects for concern in live)
            is_cleared = visit.removed or visit.time_is_confirmed
            stands = alert.concerns[-1].time == visit.time and not is_asked and not is_cleared
        if stands:
            found.add(alert.id)
    return found
