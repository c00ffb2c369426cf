"""Picking up where the previous version's chains stopped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.stats.model.design import Design
from app.stats.model.fitted import Model
from app.stats.model.training import count_visits, modelled_endpoints, observed_times, site_names
from app.stats.process.clock import fit_clock
from app.stats.process.preparation import modelled_columns
from app.stats.types import Array, Course, FitSpec
from worker.fitting.samplers import Start
from worker.programs.classes import Classes

MIN_WARM_VISITS = 300  # a smaller fit is quick, and its scales are still settling
MAX_CHANGE = 1.3  # in visits or in follow-up since the last cold start; past it, transforms are chosen anew


def reusable_design(previous: Model | None, spec: FitSpec, courses: Sequence[Course]) -> Design | None:
    """The previous design, whose scales the stored chains are on, if it still suits the data."""
    if previous is None or previous.spec != spec or not previous.restart:
        return None
    if spec.kind == "extended":
        return previous.design if _process_still_suits(previous, courses) else None
    design, (columns, with_baseline) = previous.design, modelled_endpoints(courses)
    if not (np.array_equal(columns, design.columns) and np.array_equal(with_baseline, design.with_baseline)):
        return None
    spans, (visits, latest) = observed_times(courses, columns), previous.restart["cold_size"]
    earliest_now, latest_now = float(spans[0].min()), float(spans[1].max())
    growth = np.array(
        [count_visits(courses) / visits, latest_now / latest, design.basis.earliest / earliest_now]
    )
    if (np.maximum(growth, 1 / growth) > MAX_CHANGE).any() or site_names(spec, courses) != design.sites:
        return None
    return replace(
        design, observed_times=spans, basis=replace(design.basis, earliest=earliest_now, latest=latest_now)
    )


def _process_still_suits(previous: Model, courses: Sequence[Course]) -> bool:
    design, (visits, latest) = previous.design, previous.restart["cold_size"]
    if previous.posterior.classes != (previous.spec.classes or Classes.default_classes):
        return False  # it fell back on one class
    if design.process is None or visits < MIN_WARM_VISITS or not count_visits(courses):
        return False
    horizon = fit_clock([course.times for course in courses]).knots[-1]
    growth = np.array([count_visits(courses) / visits, horizon / latest])
    columns, _ = modelled_columns(courses, len(previous.scales))
    return bool((np.maximum(growth, 1 / growth) <= MAX_CHANGE).all()) and np.array_equal(
        columns, design.columns
    )


def stored_start(previous: Model) -> Start:
    kept = previous.restart
    return Start(kept["positions"], kept["inv_metrics"].astype(float), float(kept["step_size"]))


def to_store(
    end: Start, previous: Model | None, design: Design, courses: Sequence[Course]
) -> dict[str, Array]:
    """`previous` is the version that the chains started from, if any."""
    return {
        "positions": end.positions,
        "inv_metrics": end.inv_metrics.astype(np.float32),
        "step_size": np.array(end.step_size),
        "cold_size": previous.restart["cold_size"]
        if previous
        else np.array([count_visits(courses), design.basis.latest]),
    }
