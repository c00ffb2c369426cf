"""What goes into the statistics and what comes out. Values are always as recorded on the form."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ModelKind = Literal["paper", "extended"]
Algorithm = Literal["hdr", "branching"]
TransformName = Literal["auto", "identity", "sqrt", "log", "inverse_sqrt", "inverse", "logit"]
HintKind = Literal[
    "transposed_digits",
    "decimal_point",
    "unit",
    "swapped_fields",
    "copied_forward",
    "suspect_baseline",
    "suspect_earlier_visit",
    "wrong_subject",
]
OutReason = Literal["implausible_baseline", "contradicts_history", "inconsistent_total"]
Reason = Literal["no_baseline", "no_values", "beyond_model", "endpoint_not_modelled"]
FRACTIONAL_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0)


@dataclass(frozen=True)
class Scale:
    """An endpoint's valid range and resolution. A step of 0 means continuous; binary is 0 to 1 by 1."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    step: float = 0.0
    transform: TransformName = "auto"
    group: str | None = None
    sum_of: tuple[str, ...] = ()


@dataclass(frozen=True)
class FitSpec:
    """Everything in a study definition that shapes a fit. `None` takes the model's default."""

    scales: tuple[Scale, ...]
    kind: ModelKind = "extended"
    classes: int | None = None
    powers: tuple[float, float] | Literal["auto"] | None = None
    calibrate: bool | None = None


@dataclass(frozen=True)
class Course:
    """One subject's baseline and follow-up visits, with NaN for a value that is missing or unusable.

    `Design.encode` gives the same course on a model's scales.
    """

    baseline: Array  # (endpoint,)
    times: Array  # (visit,), positive and ascending
    values: Array  # (visit, endpoint)
    site: Any = None  # its name, or once encoded its index in the design
    trusted: Array | None = None  # (baseline and visit, endpoint): True where a person confirmed the value

    def visits(self, which: slice | Array) -> Self:
        trusted = None if self.trusted is None else np.vstack([self.trusted[:1], self.trusted[1:][which]])
        return type(self)(self.baseline, self.times[which], self.values[which], self.site, trusted)

    def with_baseline(self) -> tuple[Array, Array]:
        """The times and values, with the baseline first and at time 0."""
        return np.concatenate([[0.0], self.times]), np.concatenate([self.baseline[None], self.values])

    def before(self, time: float) -> Self:
        return self.visits(self.times < time)

    def with_visit(self, time: float, values: Array) -> Self:
        trusted = None if self.trusted is None else np.pad(self.trusted, ((0, 1), (0, 0)))
        times, values = np.append(self.times, time), np.vstack([self.values, values])
        return replace(self, times=times, values=values, trusted=trusted)


@dataclass(frozen=True)
class Interval:
    """An endpoint's predictive median and central interval, on its range and step."""

    expected: float
    low: float
    high: float


@dataclass(frozen=True)
class EndpointCheck(Interval):
    tail_probability: float


@dataclass(frozen=True)
class Hint:
    kind: HintKind
    endpoint: int | None = None
    suggested: float | None = None
    other_endpoint: int | None = None  # swapped_fields: the partner
    time: float | None = None  # the suspect or copied visit; 0 is the baseline


@dataclass(frozen=True)
class Contradiction:
    """The other visit whose values of the culprits cannot both be right with this one's."""

    visit: int | None  # index into the course's visits; None is the baseline
    likelier_wrong: bool


@dataclass(frozen=True)
class Screening:
    """The check of one visit. `culprits`, `disagree` and `hints` are filled only when it is out."""

    tail_probability: float
    error_probability: float
    endpoints: dict[int, EndpointCheck]  # by index; only those that were given and could be screened
    culprits: tuple[int, ...] = ()  # the endpoints to check, likeliest first
    disagree: bool = False  # the culprits contradict each other, rather than each being off alone
    hints: tuple[Hint, ...] = ()
    reason: OutReason | None = None
    contradiction: Contradiction | None = None


@dataclass(frozen=True)
class Finding:
    """A stored visit that is out given the subject's other visits."""

    visit: int | None  # index into the course's visits; None is the baseline
    screening: Screening


@dataclass(frozen=True)
class Region:
    edges: tuple[Array, ...]  # per endpoint; cells are closed on the right
    cells: Array  # (cell, endpoint) zero-based indices
    mass: float
    mode: tuple[int, ...]


@dataclass(frozen=True)
class Step:
    """The forecast for one time. Where there is no region, `note` says why."""

    time: float
    endpoints: dict[int, Interval]
    region: Region | None
    region_endpoints: tuple[int, ...] = ()  # the endpoints that the region spans, in order
    note: str | None = None


@dataclass(frozen=True)
class TrajectoryCheck:
    log_density: float
    tail_probability: float


@dataclass(frozen=True)
class Innovations:
    """A subject's one-step-ahead results from predictions that ignore the site. NaN where unscreened."""

    residuals: Array  # (visit, endpoint): value minus predictive mean, on the model's standardised scale
    scores: Array  # (visit, endpoint): normal score of the value in its own predictive distribution
    tails: Array  # (visit,): calibrated tail probability
    sds: Array | None = None  # (visit, endpoint): the predictive SDs of the residuals
    encoded: Array | None = None  # (baseline and visit, endpoint): the values on the residuals' scale


class Unscreenable(Exception):
    """The model cannot speak for this visit. `reason` is the API's code."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason


class GridError(ValueError):
    """A grid that is malformed, too large or holds less mass than the level."""
