"""One fit, from a study's courses to a model that has been through the gate."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from app.stats.model.fitted import Model
from app.stats.model.grouping import group_components, groups_by_noise
from app.stats.model.posterior import Posterior
from app.stats.model.training import (
    TooLittleData,
    TrainingSet,
    borrow,
    build_design,
    count_visits,
    followed_up,
    require_enough,
    with_values,
)
from app.stats.process.preparation import Prepared, prepare
from app.stats.types import Array, Course, FitSpec
from worker.fitting import diagnostics, gate, warm_start
from worker.fitting.cleaning import count_values, without_wild_values
from worker.fitting.modes import cold_start
from worker.fitting.samplers import Density, Sampler, SamplerName, Start, choose_sampler, run_chains
from worker.fitting.separation import separated
from worker.programs.base import Program
from worker.programs.classes import Classes
from worker.programs.extended import Extended
from worker.programs.paper import Paper

__all__ = ["Fit", "TooLittleData", "fit_model"]

Progress = Callable[[float, str], None]
PROGRAMS: dict[str, type[Program]] = {"paper": Paper, "extended": Extended}  # those that need no process
KEPT_DRAWS = 80
KEPT_CELLS = 240  # draws times endpoints, with a process


@dataclass(frozen=True)
class Fit:
    model: Model
    rejection: str | None
    diagnostics: dict[str, Any]


def fit_model(
    spec: FitSpec,
    courses: Sequence[Course],
    *,
    seed: int,
    previous: Model | None = None,
    borrowed: Sequence[Course] = (),
    progress: Progress | None = None,
    work_dir: Path | None = None,
    sampler: SamplerName = "auto",
) -> Fit:
    """`previous` gives a warm start where it can. `borrowed` are another study's subjects."""
    with threadpool_limits(1):  # the matrices are small, and the chains want the cores
        report = progress or (lambda fraction, stage: None)
        return _fit(spec, courses, borrowed, previous, choose_sampler(sampler, work_dir), seed, report)


def _fit(
    spec: FitSpec,
    courses: Sequence[Course],
    borrowed: Sequence[Course],
    previous: Model | None,
    sampler: Sampler,
    seed: int,
    progress: Progress,
) -> Fit:
    began, rng = time.monotonic(), np.random.default_rng(seed)
    progress(0.0, "preparing the data")
    usable = followed_up if spec.kind == "paper" else with_values
    own = usable(courses)
    donors, donor_weight = borrow(len(followed_up(own)), followed_up(borrowed))
    everyone = own + [replace(course, site=None) for course in donors]
    weights = np.repeat([1.0, donor_weight], [len(own), len(donors)])

    prepared, previous = _prepare(spec, everyone, weights, previous)
    design, cleaned = prepared.design, prepared.cleaned
    training = TrainingSet(design, [design.encode(course) for course in cleaned], weights)
    program: Program = Paper(training, spec.classes or Paper.default_classes)
    if prepared.estimator:
        program = separated(
            Classes(training, spec.classes or Classes.default_classes), prepared.estimator, previous, rng
        )
        training, design = program.training, program.training.design
    posterior, convergence, end = _sample(program, previous, sampler, rng, progress)
    if convergence.rejection() and prepared.estimator and program.classes > 1:
        # A few odd subjects can give each chain classes of its own. One class has one mode.
        design, previous = prepared.design, None
        program = Classes(training := replace(training, design=design), 1)
        posterior, convergence, end = _sample(program, None, sampler, rng, lambda *_: None)

    progress(0.85, "calibrating")
    draws = (
        min(KEPT_DRAWS, max(KEPT_CELLS // len(design.axes), 2 * program.chains))
        if design.process
        else KEPT_DRAWS
    )
    posterior = posterior.select(np.linspace(0, posterior.draws - 1, draws).round().astype(int))
    model = Model(
        spec,
        design,
        posterior,
        groups_by_noise(posterior) if design.process else group_components(posterior),
        restart=warm_start.to_store(end, previous, design, everyone) | program.to_resume(),
        relations=tuple(prepared.relations),
        timetable={},
    )
    log_evidence, labels = diagnostics.fit_to_subjects(model, training, rng)
    model, calibration = diagnostics.calibrate(
        model, everyone, log_evidence * weights[:, None], previous, rng, training
    )
    described = len(own) or len(everyone)
    model, clustering = diagnostics.cluster(model, training, labels[:described])
    transforms = {axis.scale.name: axis.transform for axis in design.axes}
    summary = {
        "model": spec.kind,
        "sampler": sampler.name,
        "subjects": len(own),
        "maturity": diagnostics.maturity(own),
        "visits": count_visits(own),
        "warm_start": previous is not None,
        "classes": program.classes,
        "powers": list(design.basis.powers),
        "transforms": transforms,
        "not_modelled": [scale.name for scale in spec.scales if scale.name not in transforms],
        "endpoints": diagnostics.treatment(model, everyone),
        "values_set_aside": count_values(everyone) - count_values(cleaned),
        "borrowed_subjects": donor_weight * len(donors),
        **diagnostics.criteria(model, cleaned[:described], log_evidence[:described]),
        "convergence": asdict(convergence),
        "calibration": calibration,
        "clustering": clustering,
        "seconds": time.monotonic() - began,
    }
    progress(1.0, "fitted")
    return Fit(model, convergence.rejection(), summary)


def _prepare(
    spec: FitSpec, courses: list[Course], weights: Array, previous: Model | None
) -> tuple[Prepared, Model | None]:
    """The design and the cleaned courses, and `previous` if its chains can be resumed on them."""
    if spec.kind == "paper":
        require_enough(courses)
    reused = warm_start.reusable_design(previous, spec, courses)
    previous = previous if reused else None
    if spec.kind == "extended":
        return prepare(spec, courses, weights, reused), previous
    design = reused or build_design(spec, courses)
    cleaned = without_wild_values(design, courses)
    if not reused and count_values(cleaned) < count_values(courses):
        design = build_design(spec, cleaned)
    return Prepared(design, cleaned, []), previous


def _sample(
    program: Program, previous: Model | None, sampler: Sampler, rng: np.random.Generator, progress: Progress
) -> tuple[Posterior, gate.Convergence, Start]:
    """Run the chains, and once more for longer and with smaller steps if they fail the gate."""
    progress(0.05, "finding starting points")
    density = Density(program.kind, program.data())
    start = warm_start.stored_start(previous) if previous else cold_start(program, density, rng)
    careful = replace(program.cold, draws=3 * program.cold.draws, max_depth=7, target_acceptance=0.9)
    attempts = [
        (program.warm if previous else program.cold, 0.15, 0.6, "sampling"),
        (careful, 0.75, 0.1, "sampling longer"),
    ]
    for plan, first, span, stage in attempts:

        def report(done: float, first: float = first, span: float = span, stage: str = stage) -> None:
            progress(first + span * done, stage)

        run = run_chains(sampler, density, start, plan, int(rng.integers(2**31)), report)
        posterior = program.posterior({name: x.reshape(-1, *x.shape[2:]) for name, x in run.values.items()})
        convergence, start = gate.assess(posterior, program.training, program.chains, run), run.end
        if convergence.rejection() is None:
            break
    return posterior, convergence, start
