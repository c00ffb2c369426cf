"""One endpoint of one subject over time, with the predictive band and the forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from app.console.groups import NARROW
from app.console.plots.frame import Frame, Point, frame_around
from app.definition import Endpoint, StudyDefinition
from app.services.forecasts.subject import Intervals, Outlook
from app.services.review.views import Alert
from app.services.studies.subjects import SubjectView, VisitView
from app.stats.types import Interval

Mark = Literal["value", "alert", "error"]
ALERT_PLOTS = 2
Track = list[tuple[float, Interval]]


@dataclass(frozen=True)
class Band:
    outline: str
    centre: str


@dataclass(frozen=True)
class TrajectoryPlot:
    endpoint: Endpoint
    frame: Frame | None = None  # None when there is nothing to draw
    marks: Sequence[tuple[float, float, Mark]] = ()
    line: str = ""
    band: Band | None = None
    forecast: Band | None = None
    interval: str = ""  # the outline of one visit's own


def trajectory_plot(
    endpoint: Endpoint,
    subject: SubjectView,
    outlook: Outlook,
    alerts: Sequence[Alert],
    size: tuple[int, int] = (380, 250),
) -> TrajectoryPlot:
    name = endpoint.name
    timely = [
        visit for visit in subject.visits if not visit.implausible_time
    ]  # others would stretch the axis
    visits = [visit for visit in timely if name in visit.values]
    marks = [(visit.time, visit.values[name], _mark(visit, name, alerts)) for visit in visits]
    past, ahead = _track(outlook.bands, name), _track(outlook.forecast, name)
    if not (marks or past or ahead):
        return TrajectoryPlot(endpoint)
    # Every endpoint's plot has the same times, so that they line up.
    times = [*(visit.time for visit in timely), *outlook.bands, *outlook.forecast]
    values = [value for _, value, _ in marks] + [end for _, i in past + ahead for end in (i.low, i.high)]
    frame = frame_around(*size, times, values, (0, endpoint.step or 0))
    # The band opens from the baseline, unless the visits that follow it are too early to have one.
    skipped = past and any(0 < visit.time < past[0][0] for visit in timely)
    origin = [(v.time, Interval(*[v.values[name]] * 3)) for v in visits if v.baseline and not skipped][-1:]
    past = origin + past
    return TrajectoryPlot(
        endpoint,
        frame,
        marks,
        frame.path((time, value) for time, value, mark in marks if mark != "error"),
        _band(frame, past) if outlook.bands and past else None,
        _band(frame, past[-1:] + ahead) if ahead else None,
    )


def alert_plots(study: StudyDefinition, subject: SubjectView, alert: Alert) -> list[TrajectoryPlot]:
    """The course of the suspects, then of the visit's other values, with the alert's intervals."""
    known, plots = study.by_name, []
    others = alert.endpoints if len(alert.endpoints) <= NARROW else ()  # one of many would say nothing
    names = [each for each in dict.fromkeys([*alert.suspects, *others]) if each in known]
    is_plotted = not any(visit.implausible_time and visit.time == alert.time for visit in subject.visits)
    for name in names[:ALERT_PLOTS]:
        check = alert.endpoints.get(name) if is_plotted else None
        ends = [end for end in (check.low, check.high) if end is not None] if check else []
        bands = {alert.time: {name: Interval(ends[0], *ends)}} if ends else {}
        plot = trajectory_plot(known[name], subject, Outlook(bands=bands), [alert], (310, 190))
        if frame := plot.frame:
            x, ys = frame.x(alert.time), [frame.y(end) for end in ends]
            corners = [f"{x - 7},{y}" for y in ys] + [f"{x + 7},{y}" for y in reversed(ys)]
            plots.append(replace(plot, band=None, interval=" ".join(corners)))
    return plots


def _mark(visit: VisitView, name: str, alerts: Sequence[Alert]) -> Mark:
    if name in visit.confirmed_errors:
        return "error"
    queried = any((a.visit, a.time) == (visit.visit, visit.time) and name in a.suspects for a in alerts)
    return "alert" if queried else "value"


def _track(intervals: Intervals, name: str) -> Track:
    return [(time, each[name]) for time, each in intervals.items() if name in each]


def _band(frame: Frame, track: Track) -> Band:
    upper: list[Point] = [(time, interval.high) for time, interval in track]
    lower: list[Point] = [(time, interval.low) for time, interval in reversed(track)]
    return Band(frame.path(upper + lower), frame.path((time, interval.expected) for time, interval in track))
