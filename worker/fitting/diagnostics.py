"""Finishing a sampled posterior into a model: calibration, clustering, and the figures that describe them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.stats.model.clustering import draw_partitions, least_squares_draw, mean_trajectory
from app.stats.model.fitted import Model
from app.stats.model.training import TrainingSet, count_visits, followed_up
from app.stats.prediction.conditioning import condition
from app.stats.process.preparation import modelled_columns
from app.stats.regions.calibration import fit_calibration
from app.stats.regions.heldout import held_out_tails, information_criteria
from app.stats.types import Array, Course
from worker.fitting.rehearsal import rehearse

COLD_VISITS = 4000  # pins the 5% rate to a third of a point
WARM_VISITS = 500
NOMINAL_RATES = (0.2, 0.05, 0.01)
TRAJECTORY_TIMES = 13
STAGES = {"mature": (40, 300), "young": (10, 30), "starting": (0, 0)}  # subjects followed up, and visits
NEARLY_CONSTANT = 0.9
MAX_VISITS = 100  # of one subject; a process costs the cube of their number


def fit_to_subjects(model: Model, training: TrainingSet, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each subject's log density and a sampled class, both (subject, draw)."""
    log_evidence, labels = [], []
    for subject in training.subjects:
        found = condition(model.posterior, model.design, subject.visits(slice(MAX_VISITS)))
        log_evidence.append(found.log_evidence())
        labels.append(draw_partitions(found.class_probabilities(), rng))
    return np.array(log_evidence), np.array(labels)


def calibrate(
    model: Model,
    courses: Sequence[Course],
    log_influence: Array,
    previous: Model | None,
    rng: np.random.Generator,
    training: TrainingSet | None = None,
) -> tuple[Model, dict[str, Any]]:
    """`previous` is the version that the chains started from, if any."""
    earlier = previous.calibration if previous and count_visits(courses) > WARM_VISITS else None
    visits = WARM_VISITS if previous else COLD_VISITS
    if training and model.design.process:
        model, tails, first = rehearse(model, training, courses, log_influence, visits, previous, rng)
    else:
        tails, first = held_out_tails(model, courses, log_influence, visits, rng)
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
    jacobians = np.array([model.design.log_jacobian(course.values[:MAX_VISITS]) for course in courses])
    lpml, dic = information_criteria(log_evidence + jacobians[:, None])
    return {"lpml": lpml, "dic": dic}


def maturity(courses: Sequence[Course]) -> dict[str, Any]:
    """How far the study's own data has taken over from the priors. Nothing switches at these stages."""
    subjects, visits = len(followed_up(courses)), count_visits(courses)
    stage = next(name for name, least in STAGES.items() if subjects >= least[0] and visits >= least[1])
    return {"stage": stage, "subjects_followed_up": subjects}


def treatment(model: Model, courses: Sequence[Course]) -> dict[str, dict[str, Any]]:
    """What was done with each endpoint."""
    design, names = model.design, [scale.name for scale in model.scales]
    reasons = modelled_columns(courses, len(names))[1] if design.process else {}
    found: dict[str, dict[str, Any]] = {
        name: {"status": reasons.get(k, "too_few")} for k, name in enumerate(names)
    }
    blocks = design.process.blocks if design.process else [np.arange(len(design.axes))]
    values = np.vstack([course.values for course in courses])
    for number, block in enumerate(blocks, start=1):
        for column in design.columns[block]:
            own = values[~np.isnan(values[:, column]), column]
            rarely_varies = len(own) >= 20 and np.mean(own == np.median(own)) >= NEARLY_CONSTANT
            found[names[column]] = {
                "status": "nearly_constant" if rarely_varies else "modelled",
                "block": number,
            }
    for relation in model.relations:
        status = "function" if not relation.is_sum else "sum" if len(relation.parts) > 1 else "copy"
        found[names[relation.total]] |= {"status": status, "of": [names[part] for part in relation.parts]}
    return found
