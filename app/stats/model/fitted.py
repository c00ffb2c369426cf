"""A fitted model: all that screening needs, and its stored form."""

import hashlib
import io
import json
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.stats.entry_errors.relations import Relation
from app.stats.model.axis import Axis
from app.stats.model.curves import TimeBasis
from app.stats.model.design import Design
from app.stats.model.grouping import summarise
from app.stats.model.posterior import CACHED_PATTERNS, Posterior
from app.stats.model.spread import Spread
from app.stats.process.clock import Clock
from app.stats.process.covariance import Process
from app.stats.regions.calibration import Calibration
from app.stats.types import Array, FitSpec, ModelKind, Scale

FORMAT = 2  # format 1 lacks the fields that have defaults, and so keeps the rules that it had
COARSE_GROUPS = 3
_DIGEST_BYTES = 32
_PARTS = {
    part.__name__: part
    for part in (
        Axis,
        Calibration,
        Clock,
        Design,
        FitSpec,
        Posterior,
        Process,
        Relation,
        Scale,
        Spread,
        TimeBasis,
    )
}


class CorruptModel(ValueError):
    """Bytes that are damaged, or written by a later release."""


@dataclass(frozen=True)
class Model:
    spec: FitSpec
    design: Design
    posterior: Posterior
    groups: Array  # of each component
    calibration: Calibration | None = None
    clustering_draw: int = 0  # Dahl's least-squares draw
    clustering_classes: tuple[int, ...] = ()  # its occupied classes, largest first
    restart: dict[str, Array] = field(default_factory=dict)  # where the sampler stopped
    spread: Spread | None = None
    pair_calibration: Calibration | None = None  # for visits of two values, in a study that has many
    baseline_cut: float = 0.0  # the raw tail probability that all but a few training baselines pass
    relations: tuple[Relation, ...] = ()
    timetable: dict[str, tuple[float, float]] | None = None  # by visit name: the span of the usual times
    baseline_width: float = 1.0  # how much wider a new baseline's prediction is than the fitted ones suggest

    @property
    def kind(self) -> ModelKind:
        return self.spec.kind

    @property
    def scales(self) -> tuple[Scale, ...]:
        return self.spec.scales

    @cached_property
    def members(self) -> Array:
        """Component by group."""
        return np.eye(self.groups.max() + 1)[self.groups]

    @cached_property
    def coarse_members(self) -> Array:
        """The same for a few groups, where groups are numbered from the steadiest to the noisiest."""
        return np.eye(COARSE_GROUPS)[self.groups * COARSE_GROUPS // (self.groups.max() + 1)]

    @cached_property
    def summary(self) -> Posterior:
        return summarise(self.posterior, self.groups)

    @cached_property
    def nbytes(self) -> int:
        """Memory held once in use, with its caches full."""
        posterior = self.posterior
        held = [*posterior.arrays.values(), *self.restart.values(), self.members, posterior.coefficients]
        cached = posterior.effect_cov.nbytes + CACHED_PATTERNS * posterior.noise_cov.nbytes
        if process := self.design.process:
            cached = 3 * process.ties.nbytes + process.mean_covs.nbytes + process.term_covs.nbytes
            cached += 0 if process.mean_links is None else process.mean_links.nbytes
        return sum(array.nbytes for array in held) + cached

    def to_bytes(self) -> bytes:
        """An npz archive of arrays and a JSON header, followed by its SHA-256."""
        arrays: dict[str, Any] = {}
        parts = {part.name: _flatten(getattr(self, part.name), arrays) for part in fields(self)}
        header = json.dumps({"format": FORMAT, "model": parts}).encode()
        archive = io.BytesIO()
        np.savez_compressed(archive, header=np.frombuffer(header, dtype=np.uint8), **arrays)
        return archive.getvalue() + hashlib.sha256(archive.getvalue()).digest()

    @staticmethod
    def from_bytes(stored: bytes) -> "Model":
        body, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        if hashlib.sha256(body).digest() != digest:
            raise CorruptModel("The stored model does not match its checksum.")
        with np.load(io.BytesIO(body), allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if not 1 <= header["format"] <= FORMAT:
                raise CorruptModel(
                    f"The stored model has format {header['format']}; this release reads up to {FORMAT}."
                )
            return Model(**{name: _restore(part, arrays) for name, part in header["model"].items()})


def _flatten(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if is_dataclass(value):
        parts = {
            part.name: _flatten(getattr(value, part.name), arrays) for part in fields(value) if part.init
        }
        return {"part": type(value).__name__, "fields": parts}
    if isinstance(value, dict):
        return {"fields": {name: _flatten(item, arrays) for name, item in value.items()}}
    return [_flatten(item, arrays) for item in value] if isinstance(value, tuple | list) else value


def _restore(stored: Any, arrays: Any) -> Any:
    if isinstance(stored, list):
        return tuple(_restore(item, arrays) for item in stored)
    if not isinstance(stored, dict):
        return stored
    if "array" in stored:
        return arrays[stored["array"]]
    parts = {name: _restore(item, arrays) for name, item in stored["fields"].items()}
    return _PARTS[stored["part"]](**parts) if "part" in stored else parts
