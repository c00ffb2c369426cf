"""Predicting the training visits as if they were new, to learn each value's spread and the calibration."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from app.stats.entry_errors.diagnosis import diagnose
from app.stats.model.design import Design
from app.stats.model.fitted import Model
from app.stats.model.spread import CLASS_ENDPOINTS, Spread, fit_edge_rates, fit_spread, signs
from app.stats.model.training import TrainingSet, count_visits
from app.stats.prediction.mixture import Mixture
from app.stats.prediction.predictive import MAX_HISTORY, Prediction, error_gauge, predict, what_is_usual
from app.stats.process.preparation import without_follow_ups
from app.stats.process.timeline import Timeline
from app.stats.regions.calibration import fit_calibration
from app.stats.regions.error_gauge import ErrorGauge
from app.stats.regions.heldout import leave_out_weights
from app.stats.screening.rows import baseline_mixture
from app.stats.types import Array, Course

Usual = tuple[Array, Array, Array]
Lightened = tuple[Mixture, Array, Usual, bool]
CELLS = 50_000  # visits times endpoints
MIN_VISITS = 500
MAX_VISITS = 2400  # pins the 5% rate to under half a point, and takes half of a refit
# For each endpoint. With fewer, a subject's hold on the process flatters their predictions.
AMPLE_VISITS = 120
FOLDS = 4
# Of a subject's hold on the classes. A fold also lacks others' visits, so undoing it all overstates surprise.
UNDONE_IN_FOLDS = 0.5
BASELINE_SHARE = 0.004  # of the training baselines may fall under the cut
MAX_BASELINES = 500
GROSS_TAIL = 1e-4
SPARED = 2
OVERFIT = 3.0  # added to a new baseline's variance, for each endpoint to a baseline
OVERFIT_ENDPOINTS = 30  # further ones are tied too loosely to add to it


def rehearse(
    model: Model,
    training: TrainingSet,
    recorded: Sequence[Course],
    log_influence: Array,
    visits: int,
    previous: Model | None,
    rng: np.random.Generator,
) -> tuple[Model, Array, Array]:
    """The model with its spread, the raw tails of about that many visits, and which are first visits.

    A warm refit rehearses few visits, and keeps the spread of the `previous` version.
    """
    design, endpoints = model.design, len(model.design.axes)
    order = [index for index in rng.permutation(len(recorded)) if len(recorded[index].times)]
    visits = min(visits, MAX_VISITS, max(CELLS // endpoints, MIN_VISITS))
    order = order[: np.cumsum([len(recorded[index].times) for index in order]).searchsorted(visits) + 1]
    predictions, values, clean = [], [], []
    for fold_model, indices in _folds(model, training, order):
        for index in indices:
            undone = log_influence[index] * (1.0 if fold_model is model else UNDONE_IN_FOLDS)
            subject, weights = design.encode(recorded[index]), leave_out_weights(undone)
            for visit, z in enumerate(subject.values[: 4 * MAX_HISTORY]):
                if not np.isnan(z).all():
                    history = subject.visits(slice(max(visit - MAX_HISTORY, 0), visit))
                    predictions.append(
                        _lightened(predict(fold_model, history, subject.times[[visit]], weights), model)
                    )
                    values.append(z)
                    clean.append(training.subjects[index].values[visit])
    z, kept = np.reshape(values, (-1, endpoints)), np.reshape(clean, (-1, endpoints))
    spread = (previous and previous.spread) or _learn_spread(design, predictions, kept)
    tails, pair_tails = [], []
    for (mixture, table, usual, _), point in zip(predictions, z, strict=True):
        stretched, seen = spread.applied(mixture, table), np.flatnonzero(~np.isnan(point))
        tails.append(_raw_tail(design, spread, stretched, usual, point, seen))
        if endpoints > CLASS_ENDPOINTS:
            pair = np.sort(rng.permutation(seen)[:2])
            pair_tails.append(_raw_tail(design, spread, stretched, usual, point, pair))
    first = np.array([is_first for *_, is_first in predictions], dtype=bool)
    cut = previous.baseline_cut if previous else _baseline_cut(model, training)
    earlier = previous.pair_calibration if previous else None
    pairs = fit_calibration(np.array(pair_tails), first, earlier) if pair_tails else None
    model = replace(model, spread=spread, baseline_cut=cut, pair_calibration=pairs)
    return replace(model, baseline_width=_baseline_width(training)), np.array(tails), first


def _learn_spread(design: Design, predictions: Sequence[Lightened], values: Array) -> Spread:
    bounds, mixtures = design.all_axes.inner_bounds, [mixture for mixture, *_ in predictions]
    tables = np.array([table for _, table, _, _ in predictions])
    inside = (values > bounds[0]) & (values < bounds[1])
    spread = fit_spread(mixtures, values, tables, inside, len(design.axes))
    stretched = [spread.applied(*each) for each in zip(mixtures, tables, strict=True)]
    return replace(spread, edge_rates=fit_edge_rates(stretched, values, bounds))


def _raw_tail(design: Design, spread: Spread, mixture: Mixture, usual: Usual, z: Array, seen: Array) -> float:
    """It is only counted, so the quick estimate's noise averages out."""
    (mean, cov, steps), (freedoms, rates) = usual, spread.of(seen)
    own = freedoms, mean[seen], cov[seen][:, seen], steps[seen], rates
    return float(ErrorGauge(mixture.marginal(seen), design.axes_of(seen), *own).measure(z[seen, None])[0][0])


def _lightened(prediction: Prediction, model: Model) -> Lightened:
    """What the two passes need of a prediction, without its large matrices."""
    assert prediction.diagnosis, "a prediction by a process has one"
    timeline = prediction.diagnosis.timeline
    table = signs(prediction.diagnosis, timeline.ahead, prediction.mixture.mean)[0]
    usual = what_is_usual(model, timeline, -1, np.arange(len(model.design.axes)))
    return prediction.mixture, table, usual, prediction.first_visit


def _folds(model: Model, training: TrainingSet, order: list[int]) -> Iterator[tuple[Model, list[int]]]:
    visits = count_visits(training.subjects)
    if visits >= AMPLE_VISITS * len(model.design.axes):
        yield model, order
        return
    share = count_visits([training.subjects[index] for index in order]) / max(visits, 1)
    folds = min(math.ceil(FOLDS * share), len(order))
    for fold in range(folds):
        hidden = np.isin(np.arange(len(training.subjects)), order[fold::folds])
        design = without_follow_ups(model.design, training.subjects, training.weights, hidden)
        assert design.process and model.design.process
        # The classes keep their scales, which are stored as multiples of the process's noise.
        ratios = np.sqrt(design.process.noise_cov.diagonal() / model.design.process.noise_cov.diagonal())
        noise_cov = model.posterior.noise_cov * np.outer(ratios, ratios)[..., None]
        yield (
            replace(model, design=design, posterior=replace(model.posterior, noise_cov=noise_cov)),
            order[fold::folds],
        )


def _baseline_width(training: TrainingSet) -> float:
    """A few baselines of many endpoints agree with their own fit far better than the next one will."""
    seen = np.isfinite([subject.baseline for subject in training.subjects])
    endpoints, baselines = seen.any(axis=0).sum(), seen.any(axis=1).sum()
    return math.sqrt(1 + OVERFIT * min(endpoints, OVERFIT_ENDPOINTS) / max(baselines, 1))


def _baseline_cut(model: Model, training: TrainingSet) -> float:
    """Real baselines are skewed by entry criteria and by disease, so the study's own set the limit."""
    assert model.design.process, "only a process judges baselines"
    alike: dict[bytes, list[Course]] = {}  # baselines that hold the same endpoints share a prediction
    for subject in training.subjects[:: 1 + len(training.subjects) // MAX_BASELINES]:
        if not (missing := np.isnan(subject.baseline)).all():
            alike.setdefault(missing.tobytes(), []).append(subject)
    rank, tails = int(BASELINE_SHARE * sum(map(len, alike.values()))), []
    for subjects in alike.values():
        seen = np.flatnonzero(~np.isnan(subjects[0].baseline))
        diagnosis = diagnose(Timeline(model.design.process, subjects[0].visits(slice(0))))
        gauge = error_gauge(model, baseline_mixture(diagnosis).marginal(seen), seen, diagnosis.timeline, 0)
        points = np.array([subject.baseline[seen] for subject in subjects])
        strangest = np.argsort(-gauge.log_scores(points.T))[: rank + SPARED + 1]
        tails += [gauge.tail(point)[0] for point in points[strangest]]
    tails = [*sorted(tails), *[1.0] * (SPARED + 1)]
    # A gross error or two among them must not excuse the next, but more are how the study's baselines are.
    return tails[rank] if tails[rank + SPARED] < GROSS_TAIL else max(tails[rank], GROSS_TAIL)
