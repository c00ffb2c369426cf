"""Judging a subject again, and bringing its alerts into line. Every kind of change comes through here."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from sqlalchemy import Connection

from app.services.alerts import rulings
from app.services.alerts.docket import Docket
from app.services.alerts.saving import save_docket
from app.services.alerts.states import Withdrawal
from app.services.screening.examiner import Examiner
from app.services.screening.judgement import Case, Judgement
from app.services.screening.verdicts import Found, Source, store_verdict
from app.store import alerts
from app.store.alerts import Concern
from app.store.engine.database import Row
from app.store.studies import Study
from app.store.subjects import Subject, Visit

# An alert stays until its tail probability is this many times the one that raised it, so that it does not
# come and go with each new model.
MARGIN = 4
# After a change to the data, it is enough to be `in` with this many times the tail probability that it had.
ANSWERED = 10
# A change in the chance of an error that is worth a new verdict, and a reviewer's second look.
MATERIAL = 0.2
_MODEL_IS_SILENT = ("no_model", "model_unavailable", "beyond_model", "endpoint_not_modelled")


def rejudge(
    docket: Docket,
    examiner: Examiner,
    cause: Withdrawal,
    *,
    entered: Found | None = None,
    changed: Collection[int] = (),
    hindsight: bool = True,
) -> None:
    """Open, update, correct and withdraw the subject's alerts, in the docket. Nothing is stored.

    `cause` is the reason for any withdrawal. `entered` is the verdict on a visit that is being screened, and
    `changed` has the numbers of visits that have changed. Without `hindsight`, only those are looked at.
    """
    work = _Rejudging(docket, examiner, cause, entered, hindsight)
    for visit in docket.subject.removed:
        if alert := docket.live(visit):
            docket.withdraw(alert, "visit_removed" if docket.subject.visits else "subject_removed")
    # In time order, so that each visit knows whether an earlier one has taken the blame.
    for visit in sorted(docket.subject.visits, key=lambda visit: visit.time):
        if hindsight or visit.number in changed or (entered and visit is entered[0]):
            work.settle(visit, visit.number in changed)
    docket.finish()


def lenient(level: float) -> float:
    """The level at which a visit must be `in` for its alert to be withdrawn."""
    return max(1 - MARGIN * (1 - level), level / 2)


@dataclass
class _Rejudging:
    docket: Docket
    examiner: Examiner
    cause: Withdrawal
    entered: Found | None
    hindsight: bool

    def settle(self, visit: Visit, has_changed: bool) -> None:
        alert = self.docket.live(visit)
        before = alert.concerns if alert else []
        news = list(self._news(visit, has_changed))
        concerns = [kept for concern in before if (kept := self._revisit(visit, concern, news))]
        for found in news:
            concerns = self._with(visit, concerns, found)
        if concerns:
            self.docket.uphold(visit, concerns)
        elif alert and any(_is_corrected(concern, visit) for concern in before):
            self.docket.correct(alert)
        elif alert:
            self.docket.withdraw(alert, self._reason(visit, before))

    def _news(self, visit: Visit, has_changed: bool) -> Iterator[Found]:
        """The visit's `out` verdicts that nobody has ruled on."""
        forward = self.entered if self.entered and self.entered[0] is visit else None
        if forward is None and self._needs_entry_check(visit, has_changed):
            forward = self.examiner.on_entry(visit)
        if forward and self.docket.is_news(visit, forward[2]) and not self._blames_earlier(visit, forward):
            yield forward
            return
        found = self.examiner.in_hindsight().get(visit.number) if self.hindsight else None
        if found and self.docket.is_news(visit, found[2]):
            yield found

    def _needs_entry_check(self, visit: Visit, has_changed: bool) -> bool:
        """Hindsight passes over impossible values and known errors, and may excuse what was out on entry."""
        own = self.docket.of_visit(visit)
        if self.examiner.breaks_a_rule(visit):
            return True
        was_withdrawn = own and own[-1].status == "withdrawn" and not own[-1].concerns[-1].in_hindsight
        return bool(was_withdrawn or (own and has_changed))

    def _blames_earlier(self, visit: Visit, forward: Found) -> bool:
        """Whether the visit is out on entry only because of an earlier one, which has its own alert."""
        is_by_comparison = forward[2].reason in (None, "contradicts_history")
        if not (self.hindsight and is_by_comparison) or _holds_known_error(visit, forward[2]):
            return False
        earlier = [
            alert
            for each in self.docket.subject.visits
            if each.time < visit.time and (alert := self.docket.live(each))
            if each.number in self.examiner.in_hindsight()
        ]
        blamed = rulings.suspects_of(concern for alert in earlier for concern in alert.concerns)
        if not blamed or not set(blamed).issuperset(forward[2].suspects[:1]):
            return False
        examiner, _ = self.examiner.narrowed(visit, set(forward[1].values))
        is_named = forward[2].reason == "contradicts_history"
        return visit.number not in examiner.in_hindsight(
            forward[1].level if is_named else lenient(forward[1].level)
        )

    def _revisit(self, visit: Visit, concern: Concern, news: list[Found]) -> Concern | None:
        """The concern as it now is, or None if it is gone.

        It is judged on the endpoints that it was raised on, so a later form can neither dilute nor answer it.
        """
        is_touched = _is_corrected(concern, visit) or concern.time != visit.time
        left = rulings.standing(concern.values, visit).intersection(concern.suspects)
        if is_touched and any(left.issubset(judgement.suspects) for _, _, judgement in news):
            return None
        if not is_touched and not self.hindsight:
            return concern
        if left and left.isdisjoint(self.docket.study.definition.by_name):
            return None
        examiner, part = self.examiner.narrowed(visit, set(concern.values))
        forward = cache(partial(examiner.on_entry, part))
        for level in (concern.level,) if is_touched else (concern.level, self._holding_level(concern)):
            found = examiner.in_hindsight(level).get(visit.number) if concern.in_hindsight else forward(level)
            if found and found[2].verdict == "out":
                return self._renewed(visit, concern, found, is_touched)
        if concern.tail_probability == 0:  # a rule raised it, and that needs no model to be met
            return None
        is_silent = forward(concern.level)[2].reason in _MODEL_IS_SILENT or examiner.model is None
        stays = is_silent or _holds_known_error(visit, concern)
        return concern if stays and rulings.still_stands(concern, visit) else None

    def _holding_level(self, concern: Concern) -> float:
        """A change to the data that has plainly answered a concern needs no margin as well."""
        if self.cause == "new_model":
            return lenient(concern.level)
        return min(concern.level, max(lenient(concern.level), 1 - ANSWERED * concern.tail_probability))

    def _renewed(self, visit: Visit, concern: Concern, found: Found, is_touched: bool) -> Concern | None:
        judgement = found[2]
        if not concern.in_hindsight and self._blames_earlier(visit, found):
            return None
        if not self.docket.is_news(visit, judgement):
            return None if is_touched else concern
        moved = abs((judgement.error_probability or 0) - concern.error_probability) >= MATERIAL
        if not (is_touched or moved or judgement.reason != concern.reason):
            return concern
        return replace(self.docket.concern((visit, *found[1:]), "sweep"), level=concern.level)

    def _with(self, visit: Visit, concerns: list[Concern], found: Found) -> list[Concern]:
        """The concerns with this verdict's, unless it adds nothing. It replaces those that it repeats."""
        judgement = found[2]
        chance = judgement.error_probability or 0
        is_covered = rulings.covers(concerns, visit, judgement.suspects)
        names_more = judgement.reason == "contradicts_history" and all(
            each.reason == "implausible_baseline" for each in concerns
        )
        if (
            is_covered
            and not names_more
            and chance < max(each.error_probability for each in concerns) + MATERIAL
        ):
            return concerns
        new = self.docket.concern(found, "screen" if found is self.entered else "sweep")
        repeated = [each for each in concerns if _asks_no_more(each, new)]
        new = replace(new, error_probability=max([chance, *(each.error_probability for each in repeated)]))
        return [*(each for each in concerns if each not in repeated), new]

    def _reason(self, visit: Visit, concerns: list[Concern]) -> Withdrawal:
        if any(concern.time != visit.time for concern in concerns):
            return "time_changed"
        known, suspects = self.docket.study.definition.by_name, rulings.suspects_of(concerns)
        if any(each.reason == "out_of_range" for each in concerns) or not known.keys() >= set(suspects):
            return "definition_changed"
        forward = self.examiner.on_entry(visit, lenient(concerns[-1].level))
        if forward[2].verdict == "out" and self._blames_earlier(visit, self.examiner.on_entry(visit)):
            return "earlier_visit_suspect"
        return self.cause


def _is_corrected(concern: Concern, visit: Visit) -> bool:
    """Whether a value that it was raised on has changed or, if it is about the time, whether that has."""
    if not concern.suspects:
        return concern.time != visit.time
    return len(rulings.standing(concern.values, visit)) < len(concern.values)


def _holds_known_error(visit: Visit, about: Concern | Judgement) -> bool:
    return not rulings.standing(visit.errors or {}, visit).isdisjoint(about.suspects)


def _asks_no_more(concern: Concern, other: Concern) -> bool:
    return set(concern.suspects) <= set(other.suspects) if concern.suspects else not other.suspects


def record_verdict(
    connection: Connection,
    study: Study,
    subject: Subject,
    visit: Visit,
    case: Case,
    judgement: Judgement,
    *,
    key_id: str,
    source: Source,
    visit_alerts: Sequence[Row],
) -> str:
    """Store a verdict on a claimed subject's visit, and settle that visit's alert by it alone."""
    found = (visit, case, judgement)
    docket = Docket(study, subject, [alerts.as_stored(row) for row in visit_alerts])
    rejudge(docket, Examiner(study, None, subject, False), "new_model", entered=found, hindsight=False)
    docket.verdicts = {name: (each, source) for name, (each, _) in docket.verdicts.items()}
    stored_id = store_verdict(connection, study, subject, found, key_id, source)
    save_docket(connection, docket, key_id)
    return stored_id
