"""Whose visit it is, if not this subject's: its values under the prediction of each of the others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from app.stats.entry_errors.diagnosis import diagnose
from app.stats.gaussian import log_student
from app.stats.model.fitted import Model
from app.stats.prediction.mixture import Mixture
from app.stats.prediction.predictive import encode_new, predict
from app.stats.process.timeline import Timeline
from app.stats.screening.rows import baseline_mixture
from app.stats.types import Array, Course, Unscreenable

MAX_PREDICTED = 40  # each takes a prediction, so at a larger site only the nearest get one
MAX_VISITS = 12  # of one subject, the nearest in time
SAME_TIME = 0.25  # of the visit's time
CLEAR_ODDS = 200.0  # on questionnaire items, a stranger's visit fits someone by odds of 50 now and then
OWN_WEIGHT = 10.0  # before the values are seen; the other subjects share 1, and a stranger has 1
FREEDOM = 8.0
ONE_WRONG = 0.1  # or a single typo would go to whoever is least predictable in that endpoint
WRONG_SCALE = 2.0


@dataclass(frozen=True)
class Match:
    subject: str
    swapped_time: float | None  # of their own visit, if that in turn fits the first subject


@dataclass(frozen=True)
class Search:
    compared: int  # subjects with other values of these endpoints
    fits_own_subject: bool  # better than it fits anyone else, but for one value at most
    match: Match | None = None


def find_match(model: Model, own: Course, time: float, values: Array, others: Mapping[str, Course]) -> Search:
    """`own` may still hold the visit. A time up to 0 is a baseline's. Raises Unscreenable."""
    time = max(time, 0.0)
    if not time and model.design.process is None:
        raise Unscreenable("beyond_model")
    z, seen = encode_new(model, values)
    own = _without(model.design.encode(own), time)
    stranger = replace(_without(own.visits(slice(0)), 0.0), trusted=None)

    # A swap has spoiled the other subject's visit too, so it must not speak for them.
    courses = {name: model.design.encode(course) for name, course in others.items()}
    twins = {name: _twin_time(course, time, seen) for name, course in courses.items()}
    courses = {name: _without(course, twins[name]) for name, course in courses.items()}
    gaps = {name: _gap(model, course, time, z) for name, course in courses.items()}
    ranked = sorted((name for name in gaps if gaps[name] < math.inf), key=gaps.__getitem__)
    if not ranked:
        return Search(0, fits_own_subject=False)

    nearest = ranked[:MAX_PREDICTED]
    odds = np.array([_log_fit(model, courses[name], time, z) for name in nearest]) - math.log(len(ranked))
    own_odds = _log_fit(model, own, time, z) + math.log(OWN_WEIGHT)
    best = int(odds.argmax())
    rivals = np.append(np.delete(odds, best), _log_fit(model, stranger, time, z))
    if odds[best] < math.log(CLEAR_ODDS) + np.logaddexp(own_odds, special.logsumexp(rivals)):
        return Search(len(ranked), bool(own_odds > np.logaddexp(odds[best], special.logsumexp(rivals))))

    name, twin = nearest[best], twins[nearest[best]]
    if twin is not None:
        times, recorded = others[name].with_baseline()
        theirs = model.design.encode_values(recorded[times == twin][0])
        here, *elsewhere = (_log_fit(model, each, time, theirs) for each in (own, courses[name], stranger))
        twin = twin if here > math.log(CLEAR_ODDS) + special.logsumexp(elsewhere) else None
    return Search(len(ranked), False, Match(name, twin))


def _twin_time(course: Course, time: float, seen: Array) -> float | None:
    """The time of the subject's own visit at about this time that holds any of the same endpoints."""
    if not time:
        return None if np.isnan(course.baseline[seen]).all() else 0.0
    gaps = np.where(np.isnan(course.values[:, seen]).all(axis=1), np.inf, np.abs(course.times - time))
    return float(course.times[gaps.argmin()]) if gaps.min(initial=np.inf) <= SAME_TIME * time else None


def _without(course: Course, time: float | None) -> Course:
    if time == 0:
        return replace(course, baseline=np.full_like(course.baseline, np.nan))
    return course if time is None else course.visits(course.times != time)


def _near(course: Course, time: float) -> Course:
    return course.visits(np.sort(np.argsort(np.abs(course.times - time), kind="stable")[:MAX_VISITS]))


def _gap(model: Model, course: Course, time: float, z: Array) -> float:
    """A rough distance from the subject's usual values. Infinite if they have none of these endpoints."""
    design, baseline = model.design, np.full(len(z), np.nan)
    baseline[design.with_baseline] = course.baseline * design.baseline_sd + design.baseline_mean
    offsets = np.vstack([baseline, _near(course, time).values]) - z
    counts = (~np.isnan(offsets)).sum(axis=0)
    if not counts.any():
        return math.inf
    return float(np.log1p((np.nansum(offsets, axis=0)[counts > 0] / counts[counts > 0]) ** 2).mean())


def _prediction(model: Model, course: Course, time: float) -> Mixture:
    course, process = _near(course, time), model.design.process
    if process and not time:
        return baseline_mixture(diagnose(Timeline(process, course)))
    return predict(model, course, np.array([time])).mixture


def _log_fit(model: Model, course: Course, time: float, z: Array) -> float:
    """The log density of the values under a Student version of the prediction, allowing one to be wrong."""
    seen = (~np.isnan(z)).nonzero()[0]
    mixture, size = _prediction(model, course, time).marginal(seen), len(seen)
    offsets, precision = z[seen] - mixture.mean, np.linalg.inv(mixture.cov)
    pulls, own, log_volume = precision @ offsets, precision.diagonal(), np.linalg.slogdet(mixture.cov)[1]
    distance = pulls @ offsets
    but_one = _log_student(np.maximum(distance - pulls**2 / own, 0), log_volume + np.log(own), size - 1)
    but_one += log_student(z[seen], np.full(size, WRONG_SCALE), 3) + math.log(ONE_WRONG / size)
    whole = _log_student(distance, log_volume, size) + math.log(1 - ONE_WRONG)
    return float(special.logsumexp(np.append(but_one, whole)))


def _log_student(distance: Array, log_volume: Array, size: int) -> Array:
    power = (FREEDOM + size) / 2
    constant = math.lgamma(power) - math.lgamma(FREEDOM / 2) - size / 2 * math.log(FREEDOM * math.pi)
    return constant - log_volume / 2 - power * np.log1p(distance / FREEDOM)
