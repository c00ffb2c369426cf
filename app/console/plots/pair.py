"""Two subjects' records, laid side by side and over each other."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.console.plots.frame import Frame, Point, frame_around
from app.definition import Endpoint
from app.services.studies.subjects import SubjectView, VisitView

Row = tuple[VisitView | None, VisitView | None]


@dataclass(frozen=True)
class PairPlot:
    endpoint: Endpoint
    frame: Frame
    series: list[list[Point]]  # each subject's


def pair_plots(endpoints: Sequence[Endpoint], subjects: Sequence[SubjectView]) -> list[PairPlot]:
    plots = []
    for endpoint in endpoints:
        name = endpoint.name
        series = [
            [
                (visit.time, visit.values[name])
                for visit in each.visits
                if name in visit.values and not visit.implausible_time
            ]
            for each in subjects
        ]
        if points := series[0] + series[1]:
            times, values = zip(*points, strict=True)
            plots.append(
                PairPlot(endpoint, frame_around(380, 250, times, values, (0, endpoint.step or 0)), series)
            )
    return plots


def side_by_side(first: SubjectView, second: SubjectView) -> list[Row]:
    """Visits that are each other's nearest in time share a row, unless both have as many visits."""
    ours, theirs = first.visits, second.visits
    if len(ours) == len(theirs):
        return list(zip(ours, theirs, strict=True))
    rows: list[Row] = []
    partners = set()
    for index, visit in enumerate(ours):
        other = _nearest(theirs, visit)
        if mutual := _nearest(ours, theirs[other]) == index:
            partners.add(other)
        rows.append((visit, theirs[other] if mutual else None))
    rows += [(None, visit) for index, visit in enumerate(theirs) if index not in partners]
    return sorted(rows, key=lambda row: min(visit.time for visit in row if visit))


def _nearest(visits: list[VisitView], to: VisitView) -> int:
    return min(range(len(visits)), key=lambda i: (abs(visits[i].time - to.time), visits[i].visit != to.visit))
