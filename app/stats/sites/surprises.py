"""How each of a subject's visits compares with its prediction, cheaply enough to do for a whole study."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from app.stats.model.fitted import Model
from app.stats.prediction.conditioning import condition
from app.stats.prediction.predictive import MAX_REACH, calibrated, encode_history, gauge_at, predict
from app.stats.screening.sweep import encoded_readings
from app.stats.types import Array, Course, Innovations, Unscreenable

CELLS_AT_ONCE = 100
FULL_PREDICTIONS = 2000
DOUBTFUL = (2.0, 8.0)  # times the alert rate, in a large study and in a small one
STEADYING_VALUES = 10  # in a subject's own scale


def doubtful_below(courses: Sequence[Course], level: float) -> float:
    """The rough tail probability under which a visit is worth predicting in full, in a study of this size."""
    affordable = FULL_PREDICTIONS / max(sum(len(course.times) for course in courses), 1)
    least, most = (times * (1 - level) for times in DOUBTFUL)
    return min(max(affordable, least), most)


def surprises(model: Model, course: Course, doubtful: float) -> Innovations:
    """As `innovations`, but with normal predictions, and rough tails unless they are `doubtful`."""
    course, columns = replace(course, site=None), model.design.columns
    encoded = encoded_readings(model, course)
    residuals, sds = np.full((2, *course.values.shape), np.nan)
    distances = np.full(len(course.times), np.nan)
    reach = np.inf if model.design.process else MAX_REACH * model.design.basis.latest
    visits = np.flatnonzero(~np.isnan(encoded[1:]).all(axis=1) & (course.times <= reach))
    while len(visits):
        run = visits[: max(CELLS_AT_ONCE // len(columns), 1)]
        try:
            found = _one_after_another(model, course, run, encoded[1:][run][:, columns])
        except Unscreenable:  # with no baseline, this visit may stand in for one
            visits = visits[1:]
            continue
        residuals[np.ix_(run, columns)], sds[np.ix_(run, columns)], distances[run] = found
        visits = visits[len(run) :]

    scores = residuals / sds
    tails = _rough_tails(scores, distances)
    for visit in np.flatnonzero(tails < doubtful).tolist():
        with suppress(Unscreenable):
            tails[visit] = _tail(model, course, visit, encoded[visit + 1, columns])
    return Innovations(residuals, scores, tails, sds, encoded)


def _one_after_another(model: Model, course: Course, run: Array, z: Array) -> tuple[Array, Array, Array]:
    """Residuals, their SDs and each visit's squared distance, given everything before that visit.

    The run of visits is predicted jointly, and a Cholesky factor conditions each on the earlier ones.
    """
    history = encode_history(model, course.visits(slice(run[0])))
    joint = condition(model.posterior, model.design, history, course.times[run])
    mixture, seen = joint.merged(np.ones((model.posterior.components, 1))), ~np.isnan(z)
    cells, visit_of = np.flatnonzero(seen), seen.nonzero()[0]
    factor = np.linalg.cholesky(mixture.cov[np.ix_(cells, cells)])
    white = linalg.solve_triangular(factor, z[seen] - mixture.mean[cells], lower=True, check_finite=False)
    within_visits = factor * (visit_of[:, None] == visit_of)
    residuals, sds = np.full((2, *z.shape), np.nan)
    residuals[seen], sds[seen] = within_visits @ white, np.linalg.norm(within_visits, axis=1)
    return residuals, sds, np.bincount(visit_of, white**2)


def _rough_tails(scores: Array, distances: Array) -> Array:
    """By the whole visit or its strangest value. A steady subject's predictions narrow, so these do too."""
    counts = np.sum(~np.isnan(scores), axis=1)
    known = np.nan_to_num(distances)
    scale = (np.cumsum(known) - known + STEADYING_VALUES) / (np.cumsum(counts) - counts + STEADYING_VALUES)
    scale, counts = np.minimum(scale, 1), np.maximum(counts, 1)
    strangest = special.chdtrc(1, np.nan_to_num(scores**2).max(axis=1, initial=0) / scale)
    return np.minimum(special.chdtrc(counts, distances / scale), 1 - (1 - strangest) ** counts)


def _tail(model: Model, course: Course, visit: int, z: Array) -> float:
    seen = np.flatnonzero(~np.isnan(z))
    prediction = predict(model, encode_history(model, course.visits(slice(visit))), course.times[[visit]])
    raw = gauge_at(model, prediction, seen).measure(z[seen, None])[0][0]
    return calibrated(model, raw, prediction.first_visit, len(seen))
