"""Taking what distinct classes explain out of the process.

A process fitted to everyone absorbs the gap between responders and the rest, and leaves the classes nothing
to find. So classes are sought again under a narrowed process, which is then refitted to what they leave
(stochastic EM). That stands only if it explains the data clearly better.
"""

import math
from dataclasses import replace

import numpy as np

from app.stats.model.clustering import draw_partitions
from app.stats.model.design import Design
from app.stats.model.fitted import Model
from app.stats.model.posterior import Posterior
from app.stats.model.training import TrainingSet, count_visits
from app.stats.prediction.following import follow
from app.stats.process.estimation import Estimator
from app.stats.process.timeline import Timeline
from app.stats.types import Array
from worker.fitting.modes import find_mode
from worker.fitting.samplers import Density
from worker.programs.classes import MAX_VISITS, Classes

NARROWING = np.array([1, 0.1, 0.1, 0.1, 0.5, 1])  # of each term's variance
ROUNDS = 2
STARTS = 3
ITERATIONS = 12
MIN_SUBJECTS = 50  # with two follow-ups: at one, a class cannot be told from the shape of the noise
MAX_ENDPOINTS = 8
MIN_GAIN = 0.03  # nats a visit, on top of BIC's price for two parameters a curve


def separated(
    program: Classes, estimator: Estimator, previous: Model | None, rng: np.random.Generator
) -> Classes:
    """The program to sample: this one, or one whose classes are distinct."""
    training, design = program.training, program.training.design
    assert design.process, "only a process can absorb classes"
    if previous:
        if not previous.restart.get("distinct"):
            return program
        draw = previous.posterior.select(np.array([previous.clustering_draw]))
        return _refitted(
            program, estimator, draw, _weigh(draw, previous.design, training)[1], rng, 2 * ITERATIONS
        )
    followed = sum(len(subject.times) > 1 for subject in training.subjects)
    if program.classes == 1 or program.endpoints > MAX_ENDPOINTS or followed < MIN_SUBJECTS:
        return program

    price = math.log(followed) * program.endpoints * program.classes
    needed = _at_mode(program, rng)[1] + MIN_GAIN * count_visits(training.subjects) + price
    narrowed = replace(design.process, term_covs=design.process.term_covs * NARROWING[:, None, None])
    trial = Classes(
        replace(training, design=replace(design, process=narrowed)), program.classes, distinct=True
    )
    mode, score, probabilities = _at_mode(trial, rng)
    for _ in range(ROUNDS):
        trial = _refitted(trial, estimator, mode, probabilities, rng, ITERATIONS)
        mode, score, probabilities = _at_mode(trial, rng)
        if score < needed:
            return program
    return trial


def _at_mode(program: Classes, rng: np.random.Generator) -> tuple[Posterior, float, Array]:
    density = Density(program.kind, program.data())
    _, position = max((find_mode(program, density, rng) for _ in range(STARTS)), key=lambda mode: mode[0])
    mode = program.posterior(density.constrain(position[None]))
    return mode, *_weigh(mode, program.training.design, program.training)


def _weigh(draw: Posterior, design: Design, training: TrainingSet) -> tuple[float, Array]:
    """The log likelihood, and each subject's class probabilities."""
    assert design.process, "only a process can absorb classes"
    timelines = (Timeline(design.process, subject.visits(slice(MAX_VISITS))) for subject in training.subjects)
    found = [follow(draw, design, each, each.face_value(), each.ahead) for each in timelines]
    likelihood = training.weights @ [each.log_evidence()[0] for each in found]
    return float(likelihood), np.array([each.class_probabilities()[0] for each in found])


def _refitted(
    program: Classes,
    estimator: Estimator,
    draw: Posterior,
    probabilities: Array,
    rng: np.random.Generator,
    iterations: int,
) -> Classes:
    training, design = program.training, program.training.design
    left = [
        replace(subject, values=subject.values - draw.means(design.basis(subject.times))[..., label])
        for subject, label in zip(training.subjects, draw_partitions(probabilities, rng), strict=True)
    ]
    design = replace(design, process=estimator.fit(left, training.weights, iterations))
    return Classes(replace(training, design=design), program.classes, distinct=True)
