"""One fit, from a study's courses to a model that has been through the gate."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from app.stats.model.design import Design
from app.stats.model.fitted import Model
from app.stats.model.grouping import group_components
from app.stats.model.posterior import Posterior
from app.stats.model.training import (
    TooLittleData,
    TrainingSet,
    borrow,
    build_design,
    count_visits,
    followed_up,
    require_enough,
)
from app.stats.types import Array, Course, FitSpec
from worker.fitting import diagnostics, gate, warm_start
from worker.fitting.cleaning import count_values, without_sure_errors, without_wild_values
from worker.fitting.modes import cold_start
from worker.fitting.samplers import Density, Sampler, SamplerName, Start, choose_sampler, run_chains
from worker.programs.base import Program
from worker.programs.extended import Extended
from worker.programs.paper import Paper

__all__ = ["Fit", "TooLittleData", "fit_model"]

Progress = Callable[[float, str], None]
PROGRAMS: dict[str, type[Program]] = {"paper": Paper, "extended": Extended}
KEPT_DRAWS = 80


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
    own = followed_up(courses)
    donors, donor_weight = borrow(len(own), followed_up(borrowed))
    everyone = own + [replace(course, site=None) for course in donors]
    require_enough(everyone)
    weights = np.repeat([1.0, donor_weight], [len(own), len(donors)])

    design = warm_start.reusable_design(previous, spec, everyone)
    previous = previous if design else None
    design, cleaned = _clean(spec, design, everyone, weights)
    training = TrainingSet(design, [design.encode(course) for course in cleaned], weights)
    program = PROGRAMS[spec.kind](training, spec.classes or PROGRAMS[spec.kind].default_classes)
    posterior, convergence, end = _sample(program, previous, sampler, rng, progress)

    progress(0.85, "calibrating")
    posterior = posterior.select(np.linspace(0, posterior.draws - 1, KEPT_DRAWS).round().astype(int))
    restart = warm_start.to_store(end, previous, design, everyone)
    model = Model(spec, design, posterior, group_components(posterior), restart=restart)
    log_evidence, labels = diagnostics.fit_to_subjects(model, training, rng)
    model, calibration = diagnostics.calibrate(
        model, everyone, log_evidence * weights[:, None], previous, rng
    )
    described = len(own) or len(everyone)
    model, clustering = diagnostics.cluster(model, training, labels[:described])
    transforms = {axis.scale.name: axis.transform for axis in design.axes}
    summary = {
        "model": spec.kind,
        "sampler": sampler.name,
        "subjects": len(own),
        "visits": count_visits(own),
        "warm_start": previous is not None,
        "classes": program.classes,
        "powers": list(design.basis.powers),
        "transforms": transforms,
        "not_modelled": [scale.name for scale in spec.scales if scale.name not in transforms],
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


def _clean(
    spec: FitSpec, reused: Design | None, courses: list[Course], weights: Array
) -> tuple[Design, list[Course]]:
    """Set gross errors aside, and choose the scales again without them unless chains depend on those."""
    design = reused or build_design(spec, courses)
    steps: list[Callable[[Design, Sequence[Course]], list[Course]]] = [without_wild_values]
    if spec.kind == "extended":
        steps.append(partial(without_sure_errors, weights=weights))
    for step in steps:
        before, courses = count_values(courses), step(design, courses)
        if not reused and count_values(courses) < before:
            design = build_design(spec, courses)
    return design, courses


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
