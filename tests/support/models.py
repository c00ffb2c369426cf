"""Models for tests that need no sampling: a program at random parameters, and the simulation's own truth."""

from dataclasses import replace

import numpy as np

from app.stats.model.fitted import Model
from app.stats.model.grouping import group_components
from app.stats.model.posterior import Posterior
from app.stats.model.training import TrainingSet, build_design, followed_up
from app.stats.simulation import PAPER_PARAMETERS, paper_trial
from app.stats.types import FitSpec
from tests.support.brute_force import ragged_trial
from worker.fitting.fit import PROGRAMS
from worker.fitting.samplers import Density


def program_on_ragged_data(kind, endpoints, classes=3, missing=0.2):
    scales, courses = ragged_trial(endpoints, endpoints, missing=missing)
    spec, courses = FitSpec(scales, kind), followed_up(courses)
    design = build_design(spec, courses)
    training = TrainingSet(design, [design.encode(course) for course in courses], np.ones(len(courses)))
    program = PROGRAMS[kind](training, classes)
    return spec, courses, program, Density(kind, program.data())


def arbitrary_model(kind, endpoints, draws=3):
    spec, courses, program, density = program_on_ragged_data(kind, endpoints)
    positions = np.random.default_rng(0).normal(0, 0.3, (draws, density.stan.n_unconstrained))
    posterior = program.posterior(density.constrain(positions))
    return Model(spec, program.training.design, posterior, group_components(posterior)), courses


def true_paper_model():
    """The paper's generating parameters as a one-draw posterior."""
    trial, truth = paper_trial(0, subjects=100), PAPER_PARAMETERS
    spec = FitSpec(trial.scales, "paper")
    design = replace(build_design(spec, trial.courses), sites=())
    centre, spread = np.array([(axis.centre, axis.spread) for axis in design.axes]).T
    regressors = np.vstack([design.regressors(design.encode(c).baseline, c.times) for c in trial.courses])
    means = np.concatenate(
        [(truth.mean(c.baseline, c.times) - centre) / spread for c in trial.courses], axis=1
    )
    classes = len(truth.weights)

    def diagonal(variances):
        return np.eye(2)[:, :, None] * (np.broadcast_to(variances, (classes, 2)) / spread**2).T

    posterior = Posterior(
        classes=classes,
        gates=np.vstack([np.log(truth.weights), np.zeros((2, classes))]),
        site_log_share=np.zeros((0, classes)),
        coefficients=np.stack([np.linalg.lstsq(regressors, mean)[0] for mean in means], axis=-1),
        noise_cov=diagonal(truth.noise_variance),
        effect_cov=diagonal(truth.subject_variance + truth.site_variance),
    )
    return Model(spec, design, posterior, np.arange(classes), clustering_classes=tuple(range(classes)))
