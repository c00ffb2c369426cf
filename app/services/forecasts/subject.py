"""What the model expects of one subject: each visit's interval, the visits to come, and a credible region."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from app.definition import StudyDefinition
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.screening.wording import UNSCREENED
from app.services.studies.series import course_of, served_scales
from app.services.studies.subjects import open_subject
from app.services.studies.timetable import Timetable
from app.stats.model.fitted import CorruptModel, Model
from app.stats.prediction.forecast import cell_table, class_probabilities, default_grid, forecast
from app.stats.regions.algorithms import credible_region
from app.stats.types import Algorithm, Array, Course, GridError, Interval, Unscreenable

MAX_BANDS = 20  # each takes a prediction of its own
FORECAST_VISITS = 3

Intervals = dict[float, dict[str, Interval]]  # by time, then endpoint


@dataclass(frozen=True)
class PairRegion:
    """Two endpoints at one time, given the visits before it. Arrays are indexed (x cell, y cell)."""

    x_edges: Array
    y_edges: Array
    probabilities: Array
    inside: Array

    @property
    def mass(self) -> float:
        return float(self.probabilities[self.inside].sum())

    def holds(self, x: float, y: float) -> bool:
        column, row = int(self.x_edges.searchsorted(x)) - 1, int(self.y_edges.searchsorted(y)) - 1
        columns, rows = self.inside.shape
        return 0 <= column < columns and 0 <= row < rows and bool(self.inside[column, row])


@dataclass(frozen=True)
class Outlook:
    """Where the model cannot speak for the subject, this is empty and `note` says why."""

    note: str | None = None
    bands: Intervals = field(default_factory=dict)  # of stored visits, each given those before it
    forecast: Intervals = field(default_factory=dict)
    classes: Sequence[float] = ()
    model: Model | None = None
    course: Course | None = None

    @property
    def endpoints(self) -> list[str]:
        """Those that the model predicts."""
        return list(next(iter((self.bands | self.forecast).values()), {}))

    def region(self, time: float, x: str, y: str, level: float, algorithm: Algorithm) -> PairRegion:
        """Raises Unscreenable or GridError. `x` and `y` are two of `endpoints`."""
        assert self.model and self.course, "an outlook with endpoints has a model"
        names = [scale.name for scale in self.model.scales]
        across, up, history = names.index(x), names.index(y), self.course.before(time)
        grid = default_grid(self.model, history, time, [across, up])
        table = cell_table(self.model, history, time, grid)
        if table.sum() < level:
            raise GridError(f"The plotted grid holds less than {100 * level:g}%. Choose a lower level.")
        inside = credible_region(table, level, algorithm)
        axes = (0, 1) if across < up else (1, 0)
        return PairRegion(grid[across], grid[up], table.transpose(axes), inside.transpose(axes))


def subject_outlook(context: Context, caller: Caller, name: str, subject_name: str) -> Outlook:
    """Only the manage role is given the subject's latent classes."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        subject = open_subject(connection, study, subject_name)
    if study.model_digest is None:
        return Outlook(UNSCREENED["no_model"])
    try:
        model = context.draws.get(study.id, study.model_digest)
        course = course_of(subject, study.definition, model)
        classes = class_probabilities(model, course).tolist()
    except CorruptModel:
        return Outlook(UNSCREENED["model_unavailable"])
    except Unscreenable as error:
        return Outlook(UNSCREENED[error.reason])
    timely = Timetable.of(study.definition, model).timely(subject)
    seen = sorted({visit.time for visit in timely.visits if visit.time > 0})
    bands, ahead = (
        _intervals(model, course, times, study.definition)
        for times in (seen[-MAX_BANDS:], _times_ahead(study.definition, seen))
    )
    return Outlook(None, bands, ahead, classes if caller.has_role("manage", name) else (), model, course)


def _times_ahead(definition: StudyDefinition, seen: list[float]) -> list[float]:
    """The next scheduled visits. Without a schedule, they follow at the subject's own pace."""
    last = max(seen, default=0.0)
    if definition.visits:
        return sorted({time for time in definition.visits.values() if time > last})[:FORECAST_VISITS]
    if not seen:
        return []
    gap = float(np.median(np.diff([0.0, *seen])))
    return [float(f"{last + gap * step:.6g}") for step in range(1, FORECAST_VISITS + 1)]


def _intervals(model: Model, course: Course, times: list[float], definition: StudyDefinition) -> Intervals:
    found, names = {}, [scale.name for scale in served_scales(definition, model)]
    for time in times:
        try:
            (step,) = forecast(model, course.before(time), [time], definition.level, algorithm=None)
        except Unscreenable:  # beyond the model's reach, or with nothing before it
            continue
        found[time] = {names[index]: interval for index, interval in step.endpoints.items() if names[index]}
    return found
