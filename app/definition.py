"""The study definition: what `PUT /studies/{study}` takes."""

import math
from typing import Literal

from pydantic import ConfigDict, Field

from app.mapping import EndpointMapping, FileMapping
from app.stats.types import Algorithm, FitSpec, ModelKind, Scale, TransformName

DAYS_PER_UNIT = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


class Endpoint(EndpointMapping):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str
    label: str | None = None
    min: float | None = None
    max: float | None = None
    step: float | None = Field(None, gt=0)
    transform: TransformName = "auto"

    def scale(self) -> Scale:
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        return Scale(self.name, low, high, self.step or 0.0, self.transform)


class StudyDefinition(FileMapping):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    time_unit: Literal["day", "week", "month", "year"]
    endpoints: list[Endpoint] = Field(min_length=1, max_length=8)
    visits: dict[str, float] = Field(default_factory=dict)
    level: float = Field(0.95, gt=0, lt=1)
    model: ModelKind = "extended"
    classes: int | None = Field(None, ge=1, le=30)
    powers: tuple[float, float] | Literal["auto"] | None = None
    calibrate: bool | None = None
    region: Algorithm | None = None

    def fit_spec(self) -> FitSpec:
        scales = tuple(endpoint.scale() for endpoint in self.endpoints)
        return FitSpec(scales, self.model, self.classes, self.powers, self.calibrate)
