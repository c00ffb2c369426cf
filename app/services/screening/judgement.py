"""What a verdict is given and what it says. Both are stored, so their fields only ever grow."""

from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, Field

from app.services.studies.series import Series, Values
from app.stats.types import HintKind

BASELINE = -1


@dataclass(frozen=True, slots=True)
class Case:
    """Everything about a visit that its verdict depends on, besides the definition and the model."""

    visit: str | None
    time: float
    values: Values
    level: float
    stricter_level: bool
    series: Series
    position: int | None = None  # in a sweep, where the visit stands in `series`, which then holds them all
    confirmed: tuple[str, ...] = ()  # the endpoints whose values review has confirmed correct
    time_confirmed: bool = False
    repeats: dict[str, list[float]] | None = None  # the readings behind each value that is an average
    missed_window: tuple[float, float] | None = None  # the plausible times, if the visit's is not among them


class EndpointVerdict(BaseModel):
    value: float
    expected: float | None = None
    low: float | None = None
    high: float | None = None
    tail_probability: float | None = None


class HintView(BaseModel):
    kind: HintKind
    endpoint: str | None = None
    suggested: float | None = None
    other_endpoint: str | None = None
    time: float | None = Field(default=None, description="The suspect or copied visit; 0 is the baseline")


class Judgement(BaseModel):
    verdict: Literal["in", "out", "unscreened"]
    reason: str | None = Field(
        default=None,
        description="Why it is unscreened. Or, if a check of its own put it out: `out_of_range`, "
        "`implausible_time`, `implausible_baseline`, `contradicts_history` or `inconsistent_total`",
    )
    tail_probability: float | None = None
    level: float
    stricter_level: bool = Field(description="The level was lowered because the site is flagged")
    error_probability: float | None = None
    model_version: int | None
    message: str
    endpoints: dict[str, EndpointVerdict]
    suspects: list[str] = Field(default=[], description="The endpoints to check, likeliest first")
    hints: list[HintView] = []
