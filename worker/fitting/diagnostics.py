"""Finishing a sampled posterior into a model: calibration, clustering, and the figures that describe them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.stats.model.clustering import draw_partitions, least_squares_draw, mean_trajectory
from app.stats.model.fitted import Model
from app.stats.model.training import TrainingSet, count_visits
from app.stats.prediction.conditioning import condition
from app.stats.regions.calibration import fit_calibration
from app.stats.regions.heldout import held_out_tails, information_criteria
from app.stats.types import Array, Course

COLD_VISITS = 4000  # pins the 5% rate to a third of a point
WARM_VISITS = 500
NOMINAL_RATES = (0.2, 0.05, 0.01)
TRAJECTORY_TIMES = 13


def fit_to_subjects(model: Model, training: TrainingSet, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each subject's log density and a sampled class, both (subject, draw)."""
    log_evidence, labels = [], []
    for subject in training.subjects:
        found = condition(model.posterior, model.design, subject)
        log_evidence.append(found.log_evidence())
        labels.append(draw_partitions(found.class_probabilities(), rng))
    return np.array(log_evidence), np.array(labels)


def calibrate(
    model: Model,
    courses: Sequence[Course],
    log_influence: Array,
    previous: Model | None,
    rng: np.random.Generator,
) -> tuple[Model, dict[str, Any]]:
    """`previous` is the version that the chains started from, if any."""
    earlier = previous.calibration if previous and count_visits(courses) > WARM_VISITS else None
    tails, first = held_out_tails(
        model, courses, log_influence, WARM_VISITS if previous else COLD_VISITS, rng
    )
    applied = model.kind == "extended" if model.spec.calibrate is None else model.spec.calibrate
    served = tails
    if applied:
        calibration = fit_calibration(tails, first, earlier)
        model = replace(model, calibration=calibration)
        served = np.array([calibration(tail, is_first) for tail, is_first in zip(tails, first, strict=True)])
    samples = {
        "raw": tails,
        "calibrated": served,
        "first_visit": served[first],
        "later_visits": served[~first],
    }
    rates = [
        {"nominal": rate}
        | {name: float(np.mean(x < rate)) if len(x) else None for name, x in samples.items()}
        for rate in NOMINAL_RATES
    ]
    return model, {"applied": applied, "visits": len(tails), "rates": rates}


def cluster(model: Model, training: TrainingSet, labels: Array) -> tuple[Model, dict[str, Any]]:
    """`labels` covers the training set's leading subjects: the study's own."""
    draw, design = least_squares_draw(labels), model.design
    sizes = np.bincount(labels[:, draw])
    occupied = [int(label) for label in np.argsort(-sizes, kind="stable") if sizes[label]]
    times = np.linspace(design.basis.earliest, design.basis.latest, TRAJECTORY_TIMES)
    best, names = model.posterior.select(np.array([draw])), [axis.scale.name for axis in design.axes]
    classes = []
    for label in occupied:
        curves = mean_trajectory(best, training, label, np.flatnonzero(labels[:, draw] == label), times)
        classes.append(
            {"size": int(sizes[label]), "trajectories": dict(zip(names, curves.tolist(), strict=True))}
        )
    model = replace(model, clustering_draw=draw, clustering_classes=tuple(occupied))
    return model, {"times": times.tolist(), "classes": classes}


def criteria(model: Model, courses: Sequence[Course], log_evidence: Array) -> dict[str, float]:
    """On the scale of the recorded values, so that versions with different transforms can be compared."""
    jacobians = np.array([model.design.log_jacobian(course.values) for course in courses])
    lpml, dic = information_criteria(log_evidence + jacobians[:, None])
    return {"lpml": lpml, "dic": dic}
