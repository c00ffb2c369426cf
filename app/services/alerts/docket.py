"""The state machine. A docket holds one subject's alerts, moves them in memory, and remembers each step.

Read a subject and then its docket, take steps, claim the subject, and give the docket to `save_docket`.
If the claim is stale, start again.
"""

from dataclasses import dataclass, replace

from sqlalchemy import Connection

from app.services.alerts import rulings
from app.services.alerts.states import MOVES, Withdrawal
from app.services.errors import Conflict
from app.services.screening.judgement import Judgement
from app.services.screening.verdicts import Found, Source
from app.services.studies.series import site_of
from app.store import alerts
from app.store.alerts import LIVE, Concern, StoredAlert
from app.store.schema.tables import new_id, now
from app.store.studies import Study
from app.store.subjects import Subject, Visit

# What `unseen` holds, besides a reason for withdrawal.
CORRECTED, STILL_OUT = "corrected", "changed_but_still_out"


@dataclass(frozen=True, slots=True)
class Step:
    alert: StoredAlert
    action: str
    was: str | None
    status: str
    reason: str | None
    comment: str | None


class Docket:
    def __init__(self, study: Study, subject: Subject, stored: list[StoredAlert]) -> None:
        self.study, self.subject, self.alerts = study, subject, stored
        self.as_read = {alert.id: replace(alert) for alert in stored}
        self.steps: list[Step] = []
        self.verdicts: dict[str, tuple[Found, Source]] = {}  # to store, by the name that concerns use
        self.marked: dict[int, Visit] = {}  # visits whose rulings have changed
        self._mark_visits()

    @classmethod
    def read(cls, connection: Connection, study: Study, subject: Subject) -> "Docket":
        """Call this between changing the visits and judging them: it renews `errors` and `confirmed`."""
        return cls(study, subject, alerts.of_subject(connection, subject.id) if subject.alerted else [])

    @property
    def has_changed(self) -> bool:
        return bool(self.steps or self.marked or any(a != self.as_read.get(a.id) for a in self.alerts))

    def of_visit(self, visit: Visit) -> list[StoredAlert]:
        return [alert for alert in self.alerts if alert.visit_number == visit.number]

    def live(self, visit: Visit) -> StoredAlert | None:
        return next((alert for alert in self.of_visit(visit) if alert.status in LIVE), None)

    def current(self, visit: Visit) -> StoredAlert | None:
        """The alert that speaks for the visit: one that needs work, else one on its values, else the last."""

        def rank(alert: StoredAlert) -> tuple[bool, bool, bool]:
            stands = any(rulings.still_stands(concern, visit) for concern in alert.concerns)
            is_ruling = alert.status in ("confirmed_correct", "dismissed")
            return alert.status in LIVE, alert.awaiting_correction, stands and is_ruling

        return max(reversed(self.of_visit(visit)), key=rank, default=None)

    def is_news(self, visit: Visit, judgement: Judgement, *, errors_too: bool = True) -> bool:
        """Whether a verdict is `out` on something that nobody has ruled on."""
        if judgement.verdict != "out":
            return False
        settled = rulings.settled_concerns(self.of_visit(visit), errors_too=errors_too)
        wrong = rulings.standing(visit.errors or {}, visit).intersection(judgement.suspects)
        listed = {name for a in self.of_visit(visit) if a.awaiting_correction for name in a.wrong or ()}
        return bool(wrong - listed) or not rulings.covers(settled, visit, judgement.suspects)

    def should_query(self, visit: Visit, judgement: Judgement) -> bool:
        """Whether site staff should be shown this verdict's message now."""
        least = self.study.definition.min_query_probability or 0
        if (judgement.error_probability or 0) < least or not self.is_news(visit, judgement, errors_too=False):
            return False
        alert = self.current(visit)
        if judgement.reason == "contradicts_history" and not self.live(
            visit
        ):  # the other visit has the alert
            opened = [each for each in self.alerts if each.status == "open"]
            if any(set(judgement.suspects) & set(rulings.suspects_of(each.concerns)) for each in opened):
                return True
        return alert is not None and (
            alert.status == "open" or alert.awaiting_correction or alert.unseen == STILL_OUT
        )

    def concern(self, found: Found, source: Source) -> Concern:
        """A verdict's id depends on what is being saved, so until then a concern holds a stand-in."""
        visit, case, judgement = found
        stand_in = new_id()
        self.verdicts[stand_in] = (found, source)
        said = {"level", "reason", "suspects", "message", "error_probability", "tail_probability"}
        own = {name: value for name, value in case.values.items() if visit.values.get(name) == value}
        return Concern(
            stand_in, own, case.time, case.position is not None, **judgement.model_dump(include=said)
        )

    def uphold(self, visit: Visit, concerns: list[Concern]) -> None:
        """These are now the visit's concerns: open its alert, or bring it up to date."""
        alert = self.live(visit)
        if alert is None:
            source = self.verdicts[concerns[-1].verdict_id][1]
            site = site_of(self.subject, visit)
            self.alerts.append(StoredAlert(new_id(), visit.number, "open", source, site, now(), concerns))
            self.steps.append(Step(self.alerts[-1], "opened", None, "open", None, None))
            return
        is_changed = not all(rulings.covers(alert.concerns, visit, each.suspects) for each in concerns)
        if is_changed and alert.attended:
            alert.unseen = STILL_OUT
        elif alert.unseen not in (None, STILL_OUT):
            alert.unseen = None
            self._note(alert, "cause_returned")
        if concerns != alert.concerns:
            alert.concerns = concerns
            self._note(alert, "updated")

    def correct(self, alert: StoredAlert) -> None:
        self._move(alert, "corrected")
        alert.unseen = CORRECTED if alert.attended else None

    def withdraw(self, alert: StoredAlert, reason: Withdrawal) -> None:
        """An alert that a person is following stays live, and waits for them to acknowledge this."""
        if not alert.attended:
            self._move(alert, "withdrawn", reason)
        elif alert.unseen in (None, STILL_OUT):
            alert.unseen = reason
            self._note(alert, "cause_gone", reason)

    def review(
        self, alert: StoredAlert, action: str, comment: str | None, wrong: dict[str, float] | None = None
    ) -> None:
        """A person's step: `acknowledged`, or one of MOVES. Raises Conflict if the alert cannot take it."""
        if action == "acknowledged":
            if alert.status in LIVE and alert.unseen not in (None, STILL_OUT):
                self._move(alert, "withdrawn", alert.unseen, comment)
            elif alert.unseen:
                self._note(alert, action, comment=comment)
            alert.unseen = None
            return
        was, status = alert.status, MOVES[action][1]
        if was == status and (alert.comment == comment or action == "reopened"):
            return  # a repeat
        if action == "reopened":
            self._check_reopening(alert)
        self._move(alert, action, comment=comment)
        alert.attended |= action == "queried" or was in ("withdrawn", "corrected")
        alert.unseen, alert.wrong = None, wrong
        alert.awaiting_correction = action == "confirmed_error"
        self._mark_visits()

    def finish(self) -> None:
        """Bring each alert's site, and whether it awaits correction, in line with its visit."""
        for number in {alert.visit_number for alert in self.alerts}:
            visit = self.subject.visit(number)
            own = self.of_visit(visit)
            awaiting = rulings.awaiting(own, visit)
            for alert in own:
                if not visit.removed:
                    alert.site = site_of(self.subject, visit)
                if alert.awaiting_correction != (alert.id in awaiting):
                    alert.awaiting_correction = alert.id in awaiting
                    gone = "error_removed" if visit.removed else "error_corrected"
                    self._note(alert, "error_returned" if alert.awaiting_correction else gone)

    def _check_reopening(self, alert: StoredAlert) -> None:
        visit = self.subject.visit(alert.visit_number)
        if visit.removed:
            raise Conflict("This alert's visit has been removed, so it cannot be reopened.")
        if (live := self.live(visit)) not in (None, alert):
            raise Conflict(f"This visit has a newer alert that is still live: {live and live.id}.")
        if not (concerns := [each for each in alert.concerns if rulings.still_stands(each, visit)]):
            raise Conflict("What this alert asked about has since changed, so it cannot be reopened.")
        alert.concerns = concerns

    def _move(
        self, alert: StoredAlert, action: str, reason: str | None = None, comment: str | None = None
    ) -> None:
        was, (starts, status) = alert.status, MOVES[action]
        if was not in starts:
            raise Conflict(f"This alert is already closed, as {was}. Reopen it first.")
        alert.status, alert.reason, alert.comment = status, reason, comment
        alert.resolved_at, alert.resolved_by = None if status in LIVE else now(), None
        self.steps.append(Step(alert, action, was, status, reason, comment))

    def _note(
        self, alert: StoredAlert, action: str, reason: str | None = None, comment: str | None = None
    ) -> None:
        self.steps.append(Step(alert, action, alert.status, alert.status, reason, comment))

    def _mark_visits(self) -> None:
        for number in {alert.visit_number for alert in self.alerts}:
            visit = self.subject.visit(number)
            marks = rulings.marks(self.of_visit(visit), visit)
            if marks != (visit.errors, visit.confirmed):
                visit.errors, visit.confirmed = marks
                self.marked[number] = visit
