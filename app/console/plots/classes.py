"""The latent classes' mean trajectories, one plot for each endpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from app.console.plots.frame import TOP, Frame, frame_around

LABEL_HEIGHT = 11
LABELLED = 12  # the largest; more would not fit


@dataclass(frozen=True)
class ClassLine:
    number: int
    size: int
    points: str
    width: float
    label_y: float | None


def class_plots(
    clustering: dict[str, Any], names: Sequence[str] | None = None
) -> dict[str, tuple[Frame, list[ClassLine]]]:
    """Of the endpoints named, or else of all."""
    times, classes = clustering["times"], clustering["classes"]
    largest = max(each["size"] for each in classes)
    plots = {}
    for name in classes[0]["trajectories"] if names is None else names:
        curves = [each["trajectories"][name] for each in classes]
        frame = frame_around(380, 280, times, (value for curve in curves for value in curve))
        labels = _spread([frame.y(curve[-1]) for curve in curves[:LABELLED]], frame.y.start)
        lines = [
            ClassLine(
                index + 1,
                each["size"],
                frame.path(zip(times, curve, strict=True)),
                round(1 + 3 * each["size"] / largest, 1),
                labels.get(index),
            )
            for index, (each, curve) in enumerate(zip(classes, curves, strict=True))
        ]
        plots[name] = frame, lines
    return plots


def _spread(wanted: list[float], floor: float) -> dict[int, float]:
    """Heights for labels, in the order of those wanted, moved apart until none overlaps."""
    order = sorted(range(len(wanted)), key=lambda index: wanted[index])
    placed, above = {}, float(TOP - LABEL_HEIGHT)
    for rank, index in enumerate(order):
        lowest = floor - LABEL_HEIGHT * (len(order) - rank - 1)
        placed[index] = above = min(max(wanted[index], above + LABEL_HEIGHT), lowest)
    return placed
