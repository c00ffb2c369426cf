"""Going back over a subject's stored visits: each given the others, or each given those before it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from app.stats.model.fitted import Model
from app.stats.prediction.predictive import calibrated, encode_history, gauge_at, predict
from app.stats.screening.by_accounts import sweep_by_accounts
from app.stats.screening.hindsight import hindsight
from app.stats.types import Array, Course, Finding, Innovations, Unscreenable


def sweep(model: Model, course: Course, level: float) -> list[Finding]:
    return (hindsight if model.design.process else sweep_by_accounts)(model, course, level)


def innovations(model: Model, course: Course) -> Innovations:
    found = one_step_ahead(model, replace(course, site=None))
    first = np.cumsum(~np.isnan(found.tails)) == 1
    counts = np.maximum(np.isfinite(found.scores).sum(axis=1), 1)
    tails = [calibrated(model, *visit) for visit in zip(found.tails, first, counts, strict=True)]
    return replace(found, tails=np.array(tails), encoded=encoded_readings(model, course))


def encoded_readings(model: Model, course: Course) -> Array:
    """The baseline and the visits on the model's scales, with a column for each of the study's endpoints."""
    values = course.with_baseline()[1]
    encoded = np.full(values.shape, np.nan)
    encoded[:, model.design.columns] = model.design.encode_values(values)
    return encoded


def one_step_ahead(model: Model, course: Course, draw_weights: Array | None = None) -> Innovations:
    """Each visit given those before it, with raw tail probabilities."""
    residuals, scores, sds = np.full((3, *course.values.shape), np.nan)
    tails, encoded = np.full(len(course.times), np.nan), model.design.encode_values(course.values)
    for visit, z in enumerate(encoded):
        seen = (~np.isnan(z)).nonzero()[0]
        if not len(seen):
            continue
        with suppress(Unscreenable):
            subject = encode_history(model, course.visits(slice(visit)))
            gauge = gauge_at(model, predict(model, subject, course.times[[visit]], draw_weights), seen)
            mixture, columns = gauge.mixture, model.design.columns[seen]
            tails[visit] = gauge.measure(z[seen, None])[0][0]  # only counted, so the noise averages out
            residuals[visit, columns], sds[visit, columns] = z[seen] - mixture.mean, mixture.sd
            below = mixture.cdf(model.design.axes_of(seen).cells(course.values[visit, columns]).T).mean(
                axis=1
            )
            scores[visit, columns] = special.ndtri(below.clip(1e-9, 1 - 1e-9))
    return Innovations(residuals, scores, tails, sds)
