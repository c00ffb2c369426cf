"""How the console words codes and numbers. These are for data managers, so unlike a query they may lead."""

from collections.abc import Callable, Mapping
from typing import Any

from app.console.groups import NARROW
from app.definition import Endpoint, StudyDefinition
from app.mapping import as_list
from app.services.inspection.trail import as_text
from app.services.screening.judgement import HintView
from app.services.screening.wording import listed, number, visit_title

NONE = "–"
ALERT_STATUSES = {
    "open": "Open",
    "queried": "Queried",
    "confirmed_error": "Confirmed error",
    "confirmed_correct": "Confirmed correct",
    "corrected": "Corrected",
    "dismissed": "Dismissed",
    "withdrawn": "Withdrawn",
}
ALERT_LISTS = {
    "live": "Open or queried",
    "answered": "Answered",
    "awaiting_correction": "Awaiting correction",
    "all": "Any",
}
ALERT_ACTIONS = {
    "query": "Mark as queried",
    "confirmed_error": "Confirm as an error",
    "confirmed_correct": "Confirm as correct",
    "dismiss": "Dismiss",
    "reopen": "Reopen",
    "acknowledge": "Acknowledge",
}
REASONS = {
    "other_visit_changed": "Another of the subject's visits changed, and this one is no longer unusual.",
    "other_alert_reviewed": "After another alert's review, this visit is no longer unusual.",
    "earlier_visit_suspect": "An earlier visit, which has its own alert, accounts for this one.",
    "time_changed": "The visit's time changed, and it is no longer unusual.",
    "new_model": "The model now in service finds this visit ordinary.",
    "definition_changed": "The study's endpoints or their ranges changed.",
    "visit_removed": "The visit was removed.",
    "subject_removed": "The subject was removed.",
    "corrected": "The visit has been corrected.",
    "changed_but_still_out": "The visit has changed, but is still unusual.",
}
SOURCES = {"screen": "Screened on entry", "sweep": "Found in stored data"}
ALGORITHMS = {"hdr": "Highest density", "branching": "Branching out"}
SITE_TESTS = {
    "alerts": "Too many alerts",
    "level": "Shift in level",
    "trend": "Shift in trend",
    "noisy": "Too much noise",
    "quiet": "Too little noise",
    "erratic": "Erratic subjects",
    "serial": "Serial correlation",
    "spikes": "Single spikes",
    "copied": "Values copied forward",
    "repeated": "Earlier values repeated",
    "digits": "Digit preference",
    "coupling": "Endpoints not moving together",
    "inflated_baseline": "Inflated baselines",
    "duplicates": "Duplicate subjects",
}
DUPLICATE_KINDS = {
    "copy": "Their values match visit by visit, as in a copy",
    "same_person": "Their usual levels match, as one person's would",
}
FAILING_Q = 0.05  # as in app.stats.sites, which is too heavy for an API process to import
# Each status has a mark as well as a tone, so that it reads without colour.
BADGES = {
    "open": ("◆", "warn"),
    "confirmed_error": ("✕", "bad"),
    "confirmed_correct": ("✓", "good"),
    "corrected": ("↻", "good"),
    "queried": ("?", "warn"),
    "dismissed": ("–", "plain"),
    "withdrawn": ("↩", "plain"),
    "flagged": ("▲", "bad"),
    "watch": ("◆", "warn"),
    "ok": ("●", "good"),
    "too_few": ("○", "plain"),
    "queued": ("○", "plain"),
    "running": ("◐", "plain"),
    "published": ("✓", "good"),
    "rejected": ("✕", "warn"),
    "failed": ("✕", "bad"),
    "locked": ("■", "plain"),
    "active": ("●", "good"),
    "expired": ("○", "warn"),
    "revoked": ("✕", "plain"),
    "disabled": ("✕", "bad"),
    "pending": ("○", "plain"),
    "retrying": ("↻", "warn"),
    "done": ("✓", "good"),
}
_HINTS = {
    "transposed_digits": "Two digits of {endpoint} may be transposed: {suggested} would fit.",
    "decimal_point": "The decimal point of {endpoint} may have slipped: {suggested} would fit.",
    "unit": "{endpoint} may be in another unit: {suggested} would fit.",
    "swapped_fields": "{endpoint} and {other} may be in each other's fields.",
    "copied_forward": "The values may have been copied forward from {visit}.",
    "wrong_subject": "The whole visit may be another subject's, or from another subject's sample.",
    "suspect_baseline": "The error may lie in the baseline rather than in this visit.",
    "suspect_earlier_visit": "The error may lie in {visit} rather than in this visit.",
}
_OWN_VISIT_HINT = "The error may lie in {endpoint} here rather than in the subject's other visits."
OUT_REASONS = {
    "implausible_time": "Its time is far from the plan, or from when other subjects had this visit. "
    "Until that is corrected or confirmed, its values are not judged, plotted or fitted.",
    "implausible_baseline": "Expected values come from other subjects' baselines, "
    "so an unusual subject may well be correct.",
    "contradicts_history": "Either visit may hold the error, so check both.",
    "inconsistent_total": "The error may lie in the total or in any of its parts.",
}
MATURITY = {
    "starting": "It has seen few follow-ups or none, and leans on general assumptions. "
    "Expect it to catch gross errors and miss subtle ones, and take its chances of an error as rough.",
    "young": "It is learning this study's own patterns. "
    "Its alerts are worth working, though their rate may stray from the level and shift with each refit.",
    "mature": "It rests on this study's own data, and each refit now changes little.",
}
_TREATMENTS = {
    "modelled": "Modelled.",
    "nearly_constant": "Modelled, though it nearly always has the same value.",
    "constant": "Not modelled: it has never varied. Its range is still checked.",
    "too_few": "Not modelled: too few subjects have it. Its range is still checked.",
    "sum": "Checked as the sum of {parts}.",
    "copy": "Checked as a copy of {parts}.",
    "function": "Checked as a function of {parts}.",
}
ROLES = {
    "review": "Review: works alerts, blinded",
    "read": "Read: sees the same, changes nothing",
    "manage": "Manage: runs studies, sees classes",
    "admin": "Admin: also people, keys and connections",
    "screen": "Screen: for an EDC's hook",
}
_ACTIONS = {
    "session.started": "Signed in",
    "session.ended": "Signed out",
    "session.refused": "Sign-in refused",
}
_SPANS = (("day", 86400), ("hour", 3600), ("minute", 60))


def endpoint_title(name: str | None, study: StudyDefinition) -> str:
    """An alert or an old version may name an endpoint that the study has since dropped."""
    endpoint = study.by_name.get(name or "")
    return endpoint.title if endpoint else (name or "").upper()


def visit_at(time: float, study: StudyDefinition) -> str:
    name = next((name for name, scheduled in study.visits.items() if scheduled == time), None)
    return visit_title(name, time, study.time_unit)


def endpoint_list(study: StudyDefinition) -> str:
    titles = [endpoint.title for endpoint in study.endpoints]
    if len(titles) <= NARROW:
        return ", ".join(titles)
    return f"{', '.join(titles[: NARROW // 2])} and {len(titles) - NARROW // 2} more endpoints"


def endpoint_facts(endpoint: Endpoint, with_range: bool = True) -> str:
    """Where its values come from, and what the definition says of them."""
    where = [f"{column} is {value or 'empty'}" for column, value in endpoint.where.items()]
    source = " where ".join(filter(None, (" or ".join(as_list(endpoint.source)), " and ".join(where))))
    ends = [
        f"{word} {number(end)}"
        for word, end in (("min", endpoint.min), ("max", endpoint.max))
        if end is not None
    ]
    facts = (
        source and (f"from {source}" if endpoint.source else f"where {source}"),
        endpoint.unit and f"in {endpoint.unit}",
        endpoint.unit_factors and f"converted from {listed(list(endpoint.unit_factors))}",
        *(ends if with_range else ()),
        endpoint.step and f"step {number(endpoint.step)}",
    )
    return ", ".join(str(fact) for fact in facts if fact)


def columns_taken(columns: Mapping[str, list[str]]) -> str:
    return " ".join(f"{sentence_case(part)}: {', '.join(names)}." for part, names in columns.items())


def treatment(done: Mapping[str, Any], study: StudyDefinition) -> str:
    """One entry of a version's `diagnostics.endpoints`."""
    parts = [endpoint_title(name, study) for name in done.get("of", ())]
    return _TREATMENTS[done["status"]].format(parts=listed(parts) if parts else "")


def hint(found: HintView, study: StudyDefinition, time: float | None = None) -> str:
    """`time` is that of the alert's own visit, which a hint may be pointing at."""
    is_own = time is not None and max(time, 0) == (found.time or 0)
    blames_own = is_own and found.kind in ("suspect_baseline", "suspect_earlier_visit")
    return (_OWN_VISIT_HINT if blames_own else _HINTS[found.kind]).format(
        endpoint=endpoint_title(found.endpoint, study) or "the values",
        other=endpoint_title(found.other_endpoint, study),
        suggested=recorded(found.suggested),
        visit=visit_at(found.time, study) if found.time else "the baseline",
    )


def recorded(value: float | None) -> str:
    """Never rounded: a data manager compares it with the source."""
    return NONE if value is None else number(value)


def estimate(value: float | None) -> str:
    if value is None:
        return NONE
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def percent(share: float | None, decimals: int = 1) -> str:
    if share is None:
        return NONE
    text = f"{share:.{decimals}%}"
    return f">{1 - 10 ** -(decimals + 2):.{decimals}%}" if share < 1 and text.startswith("100") else text


def chance(probability: float) -> str:
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


def level(share: float) -> str:
    return f"{100 * share:g}%"


def probability(value: float | None) -> str:
    if value is None:
        return NONE
    return "<0.0001" if value < 1e-4 else f"{value:.2g}"


def count(amount: int, noun: str = "") -> str:
    return f"{amount:,} {noun}{'s' if noun and amount != 1 else ''}".strip()


def errors_expected(errors: float) -> str:
    if errors < 0.5:
        return "Under 1 error expected" if errors else "No errors expected"
    return f"About {count(round(errors) or 1, 'error')} expected"


def age(seconds: float) -> str:
    spans = (count(int(seconds // length), unit) for unit, length in _SPANS if seconds >= length)
    return next(spans, "under a minute")


def sentence_case(code: str) -> str:
    return "OK" if code == "ok" else code.replace("_", " ").replace(".", " ").capitalize()


def action_title(action: str) -> str:
    return _ACTIONS.get(action) or sentence_case(action).replace("Redcap", "REDCap")


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (
        endpoint_title,
        endpoint_list,
        endpoint_facts,
        columns_taken,
        treatment,
        visit_at,
        hint,
        recorded,
        estimate,
        percent,
        chance,
        level,
        probability,
        count,
        errors_expected,
        age,
        sentence_case,
        action_title,
        as_text,
    )
}
