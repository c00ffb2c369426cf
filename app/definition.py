"""The study definition: what `PUT /studies/{study}` takes."""

import codecs
import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from app.fields import MAX_VISITS_PER_SUBJECT, Input, Level, Name, Time, Value
from app.mapping import EndpointMapping, FileMapping
from app.stats.types import FRACTIONAL_POWERS, Algorithm, FitSpec, ModelKind, Scale, TransformName

DAYS_PER_UNIT = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
MAX_ENDPOINTS = 100
MAX_PAPER_ENDPOINTS = 8
MAX_SITES = 10_000


class _NullIsDefault(Input):
    """Many serialisers write null for a field that was not set."""

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, body: object) -> object:
        if not isinstance(body, dict):
            return body
        optional = {name for name, field in cls.model_fields.items() if not field.is_required()}
        return {name: value for name, value in body.items() if value is not None or name not in optional}


class Endpoint(_NullIsDefault, EndpointMapping):
    name: Name
    label: Name | None = Field(None, description="What messages call it. Default: the name in capitals")
    type: Literal["numeric", "binary"] = Field("numeric", description="A binary endpoint is 0 or 1")
    min: Value | None = None
    max: Value | None = None
    step: Annotated[Value, Field(ge=1e-9)] | None = Field(None, description="The scale's resolution")
    transform: TransformName = "auto"
    group: Name | None = Field(
        None, description="Endpoints of one group are shown, and where they fit modelled, together"
    )
    sum_of: list[Name] | None = Field(
        None,
        min_length=1,
        max_length=MAX_ENDPOINTS,
        description="The endpoints whose sum it is. Default: the fit finds out",
    )

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.type == "binary":
            if self.min not in (None, 0) or self.max not in (None, 1) or self.step not in (None, 1):
                raise ValueError("a binary endpoint has min 0, max 1 and step 1; leave them out")
            self.min, self.max, self.step = 0.0, 1.0, 1.0
        if self.min is None or self.max is None:
            if self.transform == "logit":
                raise ValueError("the logit transform needs both min and max")
        elif self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        elif self.step and self.step > self.max - self.min:
            raise ValueError(f"step ({self.step:g}) must not exceed the range from min to max")
        return self

    @property
    def title(self) -> str:
        return self.label or self.name.upper()

    def in_range(self, value: float) -> bool:
        if self.type == "binary":
            return value in (0, 1)
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def scale(self) -> Scale:
        low = -math.inf if self.min is None else self.min
        high = math.inf if self.max is None else self.max
        return Scale(
            self.name, low, high, self.step or 0.0, self.transform, self.group, tuple(self.sum_of or ())
        )


class RefitSchedule(Input):
    interval_hours: Annotated[float, Field(strict=True, gt=0, le=24 * 366)] | None = Field(
        24.0, description="The least time between periodic refits; null turns them off"
    )
    min_new_visits: int = Field(20, strict=True, ge=1, le=10**9, description="New or corrected visits needed")
    early: StrictBool | None = Field(
        None,
        description="Refit sooner than that while the study grows quickly. Default: unless either is changed",
    )

    @property
    def allows_early(self) -> bool:
        if self.interval_hours is None:
            return False
        return self.model_dump(exclude_defaults=True) == {} if self.early is None else self.early


class StudyDefinition(_NullIsDefault, FileMapping):
    time_unit: Literal["day", "week", "month", "year"]
    endpoints: list[Endpoint] = Field(min_length=1, max_length=MAX_ENDPOINTS)
    visits: dict[Name, Time] = Field(
        default_factory=dict, max_length=MAX_VISITS_PER_SUBJECT, description="The time of each named visit"
    )
    level: Level = 0.95
    flagged_site_level: Level | None = Field(
        None, description="The level at flagged sites. It is lower than `level`, so more visits alert"
    )
    countries: dict[Name, Name] = Field(
        default_factory=dict,
        max_length=MAX_SITES,
        description="The country of each site, for comparing like with like",
    )
    min_query_probability: Annotated[float, Field(strict=True, ge=0, le=1)] | None = Field(
        None,
        description="The chance of an error below which `query` is false. Default: none",
    )
    model: ModelKind = "extended"
    classes: Annotated[int, Field(strict=True, ge=1, le=30)] | None = None
    powers: tuple[Value, Value] | Literal["auto"] | None = Field(
        None, description="The fractional-polynomial powers of time, or `auto` to choose them from the data"
    )
    calibrate: StrictBool | None = None
    region: Algorithm | None = Field(None, description="A grid region for verdicts. Default: grid-free")
    borrow_from: Name | None = Field(
        None, description="An earlier study to learn from while this one is small"
    )
    refit: RefitSchedule = RefitSchedule()

    @field_validator("endpoints", mode="before")
    @classmethod
    def _check_count(cls, endpoints: object) -> object:
        if isinstance(endpoints, list) and len(endpoints) > MAX_ENDPOINTS:
            raise ValueError(
                f"a study has at most {MAX_ENDPOINTS} endpoints, not {len(endpoints)}. "
                "Put the others in a second study"
            )
        return endpoints

    @field_validator("endpoints")
    @classmethod
    def _check_names(cls, endpoints: list[Endpoint]) -> list[Endpoint]:
        names = [endpoint.name.casefold() for endpoint in endpoints]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two endpoints are named {name!r}")
        known = {endpoint.name for endpoint in endpoints}
        for endpoint in endpoints:
            for part in (parts := endpoint.sum_of or []):
                if part not in known or part == endpoint.name or parts.count(part) > 1:
                    raise ValueError(
                        f"the sum_of of {endpoint.name!r} must name other endpoints of the study, "
                        f"each once: not {part!r}"
                    )
        return endpoints

    @field_validator("powers")
    @classmethod
    def _check_powers(cls, powers: object) -> object:
        if isinstance(powers, tuple) and not set(powers) <= set(FRACTIONAL_POWERS):
            raise ValueError(f"each power must be one of {', '.join(f'{p:g}' for p in FRACTIONAL_POWERS)}")
        return powers

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.model == "paper" and len(self.endpoints) > MAX_PAPER_ENDPOINTS:
            raise ValueError(
                f"the paper model takes at most {MAX_PAPER_ENDPOINTS} endpoints, not {len(self.endpoints)}. "
                f"The extended model takes {MAX_ENDPOINTS}"
            )
        return self

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.flagged_site_level is not None and self.flagged_site_level >= self.level:
            raise ValueError(
                f"flagged_site_level ({self.flagged_site_level:g}) must be below level ({self.level:g}): "
                "a lower level gives a smaller region, and so a stricter screen"
            )
        return self

    @classmethod
    def from_file(cls, path: Path) -> Self:
        return cls.model_validate_json(path.read_bytes().removeprefix(codecs.BOM_UTF8))

    @property
    def by_name(self) -> dict[str, Endpoint]:
        return {endpoint.name: endpoint for endpoint in self.endpoints}

    @property
    def days_per_unit(self) -> float:
        return DAYS_PER_UNIT[self.time_unit]

    def fit_spec(self) -> FitSpec:
        scales = tuple(endpoint.scale() for endpoint in self.endpoints)
        return FitSpec(scales, self.model, self.classes, self.powers, self.calibrate)

    @property
    def measures(self) -> set[tuple[str, float, float, float]]:
        """Each endpoint's name, range and step."""
        return {
            (
                e.name,
                -math.inf if e.min is None else e.min,
                math.inf if e.max is None else e.max,
                e.step or 0.0,
            )
            for e in self.endpoints
        }

    def out_of_range(self, values: dict[str, float]) -> list[Endpoint]:
        return [e for e in self.endpoints if e.name in values and not e.in_range(values[e.name])]

    def measures_like(self, other: "StudyDefinition") -> bool:
        """Whether a model fitted under one definition describes all the data recorded under the other."""
        return self.time_unit == other.time_unit and self.measures == other.measures

    def shares_a_measure(self, other: "StudyDefinition") -> bool:
        """Whether it describes any."""
        return self.time_unit == other.time_unit and bool(self.measures & other.measures)
