"""The process and its classes, against whole matrices built entry by entry, and against known parameters."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import optimize, special, stats

from app.stats.gaussian import LOG_2PI
from app.stats.model import spread
from app.stats.model.training import TrainingSet, with_values
from app.stats.prediction.following import baseline_given_the_rest, follow, gate_inputs
from app.stats.process.likelihood import BlockPosterior, batches
from app.stats.process.preparation import prepare
from app.stats.process.timeline import Timeline
from app.stats.types import Course, FitSpec, Scale
from tests.support import brute_force
from worker.fitting.samplers import Density
from worker.programs.classes import Classes

WIDTHS = pytest.mark.parametrize("endpoints", [1, 3, 8])


@cache
def at_random_parameters(endpoints):
    scales, courses = brute_force.ragged_trial(endpoints, endpoints, subjects=20)
    courses = with_values(courses)
    design = prepare(FitSpec(scales), courses, np.ones(len(courses))).design
    design = replace(design, process=replace(design.process, ties=np.eye(endpoints)))
    subjects = [design.encode(course.before(design.basis.latest)) for course in courses[:6]]
    program = Classes(TrainingSet(design, [s for s in subjects if len(s.times)], np.ones(6)), 3)
    density = Density(program.kind, program.data())
    position = np.random.default_rng(1).normal(0, 0.3, density.stan.n_unconstrained)
    return program, density, position, program.posterior(density.constrain(position[None]))


def slow_log_joint(posterior, design, subject):
    timeline, cells = Timeline(design.process, subject), subject.values.ravel()
    gates = gate_inputs(design, timeline, timeline.given_baseline(timeline.face_value()))
    normals = [brute_force.class_normal(posterior, design, subject, subject.times, c) for c in range(3)]
    seen = ~np.isnan(cells)
    densities = [stats.multivariate_normal(m[seen], c[seen][:, seen]).logpdf(cells[seen]) for m, c in normals]
    return special.log_softmax(posterior.log_odds(gates, None)) + densities, normals


@WIDTHS
def test_the_evidence_matches_scipy_and_stan_matches_it(endpoints):
    program, density, position, posterior = at_random_parameters(endpoints)
    design, subjects = program.training.design, program.training.subjects
    slow = [special.logsumexp(slow_log_joint(posterior, design, subject)[0]) for subject in subjects]
    timelines = [Timeline(design.process, subject) for subject in subjects]
    fast = [follow(posterior, design, t, t.face_value(), t.ahead).log_evidence()[0] for t in timelines]
    assert fast == pytest.approx(slow, abs=1e-6)

    constant = 0.0  # what no class changes, and Stan leaves out
    for subject in subjects:
        _, cov = brute_force.process_normal(design.process, subject.with_baseline()[0])
        known = np.append(subject.baseline, np.full(subject.values.size, np.nan))
        cov = brute_force.given(np.zeros(len(cov)), cov, known)[1][endpoints:, endpoints:]
        seen = ~np.isnan(subject.values.ravel())
        constant += (np.linalg.slogdet(cov[seen][:, seen])[1] + seen.sum() * LOG_2PI) / 2
    prior_only = Density(program.kind, density.data | {"weight": np.zeros(len(subjects))})
    in_stan = density.stan.log_prob_grad(position)[0] - prior_only.stan.log_prob_grad(position)[0]
    assert in_stan == pytest.approx(sum(slow) + constant, abs=1e-5)


@WIDTHS
def test_predictions_match_plain_conditioning(endpoints):
    program, _, _, posterior = at_random_parameters(endpoints)
    design = program.training.design
    subject = max(program.training.subjects, key=lambda subject: len(subject.times))
    hidden = np.append(subject.values[:-2], np.full(2 * endpoints, np.nan))
    timeline = Timeline(design.process, subject.visits(slice(-2)), subject.times[-2:])
    found = follow(posterior, design, timeline, timeline.face_value(), timeline.ahead)
    for component, normal in enumerate(slow_log_joint(posterior, design, subject)[1]):
        mean, cov = brute_force.given(*normal, hidden)
        assert found.means[:, component] == pytest.approx(mean[-2 * endpoints :], abs=1e-6)
        assert found.covs[..., component] == pytest.approx(cov[-2 * endpoints :, -2 * endpoints :], abs=1e-6)
    members = np.array([[1.0, 0], [1, 0], [0, 1]])
    assert found.merged(members).covs == pytest.approx(found.mixture().merge(members).covs, abs=1e-8)

    timeline, hidden = (
        Timeline(design.process, subject),
        np.append(np.full(endpoints, np.nan), subject.values),
    )
    mean, cov = brute_force.given(*brute_force.process_normal(design.process, timeline.times), hidden)
    fast_mean, fast_cov = baseline_given_the_rest(timeline, timeline.face_value())
    assert fast_mean == pytest.approx(mean[:endpoints], abs=1e-6)
    assert fast_cov == pytest.approx(cov[:endpoints, :endpoints], abs=1e-6)


def test_both_gradients_match_finite_differences():
    training, rng = at_random_parameters(3)[0].training, np.random.default_rng(0)
    clock, (times, tables) = (
        training.design.process.clock,
        zip(*(s.with_baseline() for s in training.subjects), strict=True),
    )
    data = list(batches(clock, times, tables, rng.uniform(0.3, 1, len(times)), np.full(3, 0.05)))
    block, means = BlockPosterior(clock, 3), rng.normal(size=(len(clock.knots), 3))
    doubts = np.vstack([spread.SHARED_DOUBTS, spread.OWN_DOUBTS, spread.OWN_DOUBTS])
    values = (*rng.normal(size=(2, 50, 4)), rng.normal(size=(50, spread.SIGNS)), rng.integers(2, size=50))
    values += (rng.random(50),)
    for cost, start in (
        (lambda x: block.cost(x, data, means), block.prior_mode()),
        (lambda x: spread._cost(x, doubts, *values), np.zeros(doubts.size)),
    ):
        at = start + rng.normal(0, 0.3, len(start))
        assert cost(at)[1] == pytest.approx(
            optimize.approx_fprime(at, lambda x, cost=cost: cost(x)[0], 1e-7), abs=2e-3
        )


def test_it_predicts_a_random_walk_with_noise_as_the_kalman_filter_does():
    rng, times, walk, noise = np.random.default_rng(0), np.arange(1.0, 9), 1.0, 0.7
    steps = rng.normal(0, walk, (300, 9)).cumsum(axis=1)
    values = 50 + rng.normal(0, 6, (300, 1)) + steps + rng.normal(0, noise, (300, 9))
    courses = [Course(row[:1], times, row[1:, None]) for row in values]
    design = prepare(FitSpec((Scale("x"),)), courses, np.ones(300)).design
    cov = brute_force.process_normal(design.process, np.append(0, times))[1] * design.axes[0].spread ** 2
    settled = (walk**2 + np.sqrt(walk**4 + 4 * walk**2 * noise**2)) / 2
    one_step = np.linalg.cholesky(cov).diagonal()[3:]
    assert one_step == pytest.approx(np.sqrt(settled + noise**2), rel=0.12)
