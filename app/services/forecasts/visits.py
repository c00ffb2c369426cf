"""Forecasts of a subject's next visits, and the joint check of several new ones."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from app.fields import Input, Level, Name, Time, Value
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Invalid, invalid
from app.services.models.versions import require_model
from app.services.screening.live import check_endpoints
from app.services.studies.series import as_rows, course_of, served_scales
from app.services.studies.subjects import cannot_predict, open_subject
from app.stats.model.fitted import Model
from app.stats.prediction.forecast import check_trajectory, forecast, range_probability
from app.stats.prediction.predictive import MAX_HISTORY
from app.stats.types import Algorithm, Array, Course, GridError, Step, Unscreenable
from app.store import studies
from app.store.studies import Study

MAX_STEPS = 12
MAX_GRID_EDGES = 2001
FollowUpTime = Annotated[Time, Field(gt=0)]


class Range(Input):
    low: Value | None = None
    high: Value | None = None


class PredictRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"study": "AD-301", "subject": "1001", "times": [8, 12], "level": 0.8}]
        }
    )

    study: Name
    subject: Name
    times: list[FollowUpTime] = Field(min_length=1, max_length=MAX_STEPS)
    level: Level | None = None
    grid: dict[Name, Annotated[list[Value], Field(min_length=2, max_length=MAX_GRID_EDGES)]] | None = Field(
        default=None,
        description="Cell edges of the endpoints that the region spans. Cells are closed on the right",
    )
    algorithm: Algorithm | None = Field(default=None, description="Default: `hdr`")
    c: Level | None = Field(
        default=None, description="For `branching`: the mass at which its quick phase ends"
    )
    given: Literal["history", "baseline"] = Field(
        default="history", description="`history` is the baseline and the visits before the earliest time"
    )
    ranges: list[dict[Name, Range]] | None = Field(
        default=None, max_length=MAX_STEPS, description="Inclusive bounds, one entry for each time"
    )


class IntervalView(BaseModel):
    expected: float
    low: float
    high: float


class RegionView(BaseModel):
    endpoints: list[str] = Field(description="The order of the indices in `cells` and `mode`")
    edges: dict[str, list[float]]
    cells: list[list[int]]
    mass: float
    mode: list[int] = Field(description="The most probable cell")


class StepView(BaseModel):
    time: float
    endpoints: dict[str, IntervalView]
    region: RegionView | None
    note: str | None = Field(description="Why there is no region")


class Prediction(BaseModel):
    study: str
    subject: str
    model_version: int | None
    level: float
    steps: list[StepView]
    range_probability: float | None = Field(description="That every visit falls within `ranges`")


class NewVisit(Input):
    time: FollowUpTime
    values: dict[Name, Value] = Field(min_length=1)


class TrajectoryRequest(Input):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "study": "AD-301",
                    "subject": "1001",
                    "visits": [{"time": 8, "values": {"easi": 9.5}}, {"time": 12, "values": {"easi": 21.0}}],
                }
            ]
        }
    )

    study: Name
    subject: Name
    visits: list[NewVisit] = Field(min_length=1, max_length=MAX_STEPS)
    level: Level | None = None


class TrajectoryVerdict(BaseModel):
    verdict: Literal["in", "out", "unscreened"]
    reason: str | None = None
    tail_probability: float | None = None
    log_density: float | None = None
    level: float
    model_version: int | None


def predict(context: Context, caller: Caller, request: PredictRequest) -> Prediction:
    order = _time_order(request.times, "times")
    times = np.array(request.times)[order]
    if request.c is not None and request.algorithm != "branching":
        raise invalid("c", "applies only when `algorithm` is `branching`", request.c)
    study, model, history = _open(context, caller, request, times[0] if request.given == "history" else 0)
    level = request.level or study.definition.level
    names = [scale.name for scale in served_scales(study.definition, model)]
    check_endpoints(study.definition, request.grid or {}, "grid")
    grid = (
        {_place(names, name): np.array(edges) for name, edges in request.grid.items()}
        if request.grid
        else None
    )
    served = [k for k in model.design.columns.tolist() if names[k]]
    probability = None
    try:
        if request.ranges is not None:
            low, high = _bounds(study, names, request.ranges, len(times))
            probability = range_probability(model, history, times, low[order], high[order])
        steps = forecast(model, history, times, level, grid, request.algorithm or "hdr", request.c, served)
    except Unscreenable as error:
        raise cannot_predict(error) from error
    except GridError as error:
        raise Invalid(f"grid: {error}", field="grid", rule=str(error)) from error
    return Prediction(
        study=study.name,
        subject=request.subject,
        model_version=study.model_version,
        level=level,
        steps=[_step_view(steps[place], names, study) for place in np.argsort(order)],
        range_probability=probability,
    )


def screen_trajectory(context: Context, caller: Caller, request: TrajectoryRequest) -> TrajectoryVerdict:
    """Judge several visits together, given the stored ones before them. Nothing is stored."""
    visits = [
        request.visits[index] for index in _time_order([visit.time for visit in request.visits], "visits")
    ]
    study, model, history = _open(context, caller, request, visits[0].time)
    for index, visit in enumerate(request.visits):
        check_endpoints(study.definition, visit.values, f"visits.{index}.values")
    level = request.level or study.definition.level
    blank = TrajectoryVerdict(verdict="unscreened", level=level, model_version=study.model_version)
    if any(study.definition.out_of_range(visit.values) for visit in visits):
        return blank.model_copy(update={"verdict": "out", "reason": "out_of_range", "tail_probability": 0.0})
    times, values = (
        np.array([v.time for v in visits]),
        as_rows([v.values for v in visits], served_scales(study.definition, model)),
    )
    try:
        check = check_trajectory(model, history, times, values)
    except Unscreenable as error:
        return blank.model_copy(update={"reason": error.reason})
    return blank.model_copy(
        update={"verdict": "out" if check.tail_probability < 1 - level else "in"} | asdict(check)
    )


def _open(
    context: Context, caller: Caller, request: PredictRequest | TrajectoryRequest, before: float
) -> tuple[Study, Model, Course]:
    with context.database.read() as connection:
        study = open_study(connection, caller, request.study, "screen")
        subject = open_subject(connection, study, request.subject)
        study = studies.get(connection, study.id)  # a new time unit may have converted the visits meanwhile
    model = require_model(context, study)
    return study, model, course_of(subject, study.definition, model, before).visits(slice(-MAX_HISTORY, None))


def _place(names: list[str], name: str) -> int:
    if name not in names:  # it was added or changed after the fit
        raise cannot_predict(Unscreenable("endpoint_not_modelled"))
    return names.index(name)


def _time_order(times: Sequence[float], field: str) -> Array:
    for earlier, later in pairwise(sorted(times)):
        if earlier == later:
            raise invalid(field, "must not give a time twice", later)
    return np.argsort(times)


def _bounds(
    study: Study, names: list[str], ranges: list[dict[str, Range]], steps: int
) -> tuple[Array, Array]:
    if len(ranges) != steps:
        raise invalid("ranges", f"must have one entry for each of the {steps} times", len(ranges))
    low, high = np.full((steps, len(names)), -math.inf), np.full((steps, len(names)), math.inf)
    for step, entry in enumerate(ranges):
        check_endpoints(study.definition, entry, f"ranges.{step}")
        for name, bound in entry.items():
            cell = step, _place(names, name)
            low[cell] = -math.inf if bound.low is None else bound.low
            high[cell] = math.inf if bound.high is None else bound.high
            if low[cell] > high[cell]:
                raise invalid(f"ranges.{step}.{name}", "must not have `low` above `high`", bound.model_dump())
    return low, high


def _step_view(step: Step, names: list[str], study: Study) -> StepView:
    intervals = {
        names[index]: IntervalView(**asdict(interval))
        for index, interval in step.endpoints.items()
        if names[index]
    }
    region = None
    if step.region is not None:
        # The study's endpoints may have been reordered since the fit.
        spanned = [names[index] for index in step.region_endpoints]
        axes = [spanned.index(name) for name in study.definition.by_name if name in spanned]
        region = RegionView(
            endpoints=[spanned[axis] for axis in axes],
            edges={spanned[axis]: step.region.edges[axis].tolist() for axis in axes},
            cells=step.region.cells[:, axes].tolist(),
            mass=step.region.mass,
            mode=[int(step.region.mode[axis]) for axis in axes],
        )
    return StepView(time=step.time, endpoints=intervals, region=region, note=step.note)
