"""A refit, a sweep and a site assessment, of subjects who are held in memory."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from app.console import phrases
from app.definition import StudyDefinition
from app.formats.table import listed
from app.scan.results import Finding, Scan, ScanError, Suspect
from app.scan.site_risks import assess
from app.scan.sources import Material
from app.services.alerts.docket import Docket
from app.services.errors import Refusal
from app.services.models.publishing import training_courses
from app.services.review.views import Alert, unsaved_alert_views
from app.services.screening.examiner import Examiner
from app.services.screening.rejudging import rejudge
from app.services.studies.merging import merged_subjects
from app.services.studies.series import baseline_visits
from app.services.studies.subjects import subject_view
from app.stats.model.fitted import Model
from app.stats.model.training import MIN_MEASURED
from app.store.schema.tables import now
from app.store.studies import Study
from app.store.subjects import Subject
from worker.fitting.fit import TooLittleData, fit_model

Progress = Callable[[float, str], None]
FITTED, SWEPT = 0.65, 0.9  # of the progress
# A small or clean trial may have no alert at all, though some of its visits are still likelier to be wrong.
LEAST_LISTED, LOWER_LEVELS = 10, (0.8, 0.5)


def examine(material: Material, seed: int, progress: Progress) -> Scan:
    definition, reading = material.definition, material.reading
    try:
        subjects = merged_subjects(reading.visits, definition)
    except Refusal as refusal:
        raise ScanError(refusal.detail) from None
    model, notes = _fit(
        subjects, definition, seed, lambda done, stage: progress(FITTED * done, f"Fitting: {stage}")
    )
    study = Study(0, material.source, definition, 1, 1, 1, None, now())
    findings = []
    with threadpool_limits(1):
        for done, subject in enumerate(subjects):
            progress(FITTED + (SWEPT - FITTED) * done / len(subjects), "Checking each visit")
            findings += _sweep(study, model, subject)
        findings += _next_likeliest(study, model, subjects, findings)
        progress(SWEPT, "Comparing sites and subjects")
        sites, countries, duplicates = assess(subjects, definition, model)
    findings.sort(key=_rank)
    progress(1.0, "Done")
    return Scan(
        material.source,
        definition,
        material.proposal,
        len(subjects),
        sum(len(subject.visits) for subject in subjects),
        findings,
        sites,
        countries,
        duplicates,
        [*material.notes, *notes],
    )


def _fit(
    subjects: Sequence[Subject], definition: StudyDefinition, seed: int, progress: Progress
) -> tuple[Model, list[str]]:
    if len(subjects) < MIN_MEASURED:
        raise ScanError(
            f"It takes {MIN_MEASURED} subjects to learn what is usual, and only {len(subjects)} have values."
        )
    courses, timetable = training_courses(subjects, definition)
    try:
        fit = fit_model(definition.fit_spec(), courses, seed=seed, progress=progress)
    except TooLittleData as error:
        raise ScanError(str(error)) from None
    treated = fit.diagnostics["endpoints"]
    unchecked = [name for name, done in treated.items() if done["status"] in ("constant", "too_few")]
    early = sum(sum(v.time <= 0 for v in each.visits) - len(baseline_visits(each)) for each in subjects)
    notes = (
        (early, f"Visits before the baseline, whose values were checked only against any range: {early:,}."),
        (
            fit.rejection,
            f"The service would not have published this fit, so the ranking is rough: {fit.rejection}",
        ),
        (
            fit.diagnostics["maturity"]["stage"] != "mature",
            "With so few visits, the chances of an error are rough.",
        ),
        (
            unchecked,
            f"Too few subjects have values that vary, so only ranges were checked for {listed(unchecked)}.",
        ),
        (definition.borrow_from, "`borrow_from` is not used: the fit sees these files alone."),
    )
    return replace(fit.model, timetable=timetable), [text for applies, text in notes if applies]


def _rank(finding: Finding) -> tuple[float, float]:
    return -finding.alert.error_probability, finding.alert.tail_probability


def _next_likeliest(
    study: Study, model: Model, subjects: Sequence[Subject], findings: Sequence[Finding]
) -> list[Finding]:
    """Enough to fill a short list, from sweeps at lower levels."""
    wanted = max(LEAST_LISTED - len(findings), 0)
    known = {(each.alert.subject, each.alert.visit, each.alert.time) for each in findings}
    more: list[Finding] = []
    for level in LOWER_LEVELS:
        if len(more) < wanted and level < study.definition.level:
            lowered = replace(study, definition=study.definition.model_copy(update={"level": level}))
            found = (each for subject in subjects for each in _sweep(lowered, model, subject))
            more = [
                each for each in found if (each.alert.subject, each.alert.visit, each.alert.time) not in known
            ]
    return sorted(more, key=_rank)[:wanted]


def _sweep(study: Study, model: Model, subject: Subject) -> list[Finding]:
    docket = Docket(study, subject, [])
    rejudge(docket, Examiner(study, model, subject, False), "new_model")
    if not docket.alerts:
        return []
    view = subject_view(study, subject, model)
    return [Finding(alert, view, _suspects(alert, study.definition)) for alert in unsaved_alert_views(docket)]


def _suspects(alert: Alert, definition: StudyDefinition) -> tuple[Suspect, ...]:
    def suspect(name: str | None) -> Suspect:
        check = alert.endpoints[name] if name else None
        own = [
            hint
            for hint in alert.hints
            if hint.endpoint is None or name in (hint.endpoint, hint.other_endpoint)
        ]
        hints = dict.fromkeys(phrases.hint(hint, definition, alert.time) for hint in own)
        return Suspect(
            alert.subject,
            alert.site,
            alert.visit,
            alert.time,
            name,
            check.value if check else None,
            check.expected if check else None,
            alert.error_probability,
            " ".join(hints) or None,
            alert.message,
        )

    return tuple(map(suspect, alert.suspects)) or (suspect(None),)
