"""The Python side of classes.stan."""

from functools import cached_property
from typing import Any

import numpy as np

from app.stats.model.design import gate_regressors
from app.stats.model.posterior import Posterior
from app.stats.model.spread import CLASS_ENDPOINTS
from app.stats.model.training import TrainingSet
from app.stats.prediction.following import gate_inputs
from app.stats.process.covariance import Process
from app.stats.process.timeline import Timeline
from app.stats.types import Array, Course
from worker.fitting.samplers import Plan, Values
from worker.programs.base import Program

CURVE_SD = 0.3  # of the SD that the baseline leaves
DISTINCT_CURVE_SD = 1.0
SCALE_SD = 0.25
GATE_SD = 0.7
MAX_SUBJECTS = 2000  # more would only slow the chains
MAX_VISITS = 60
MAX_DENSE = 160  # parameters; past that, the metric is diagonal


class Classes(Program):
    kind = "classes"
    default_classes = 5
    chains = 4
    is_loosely_coupled = True
    cold = Plan(warmup=40, draws=45, max_depth=5)
    warm = Plan(warmup=10, draws=30, max_depth=5)

    def __init__(self, training: TrainingSet, classes: int, distinct: bool = False) -> None:
        """`distinct`: the process leaves the gaps between classes to their curves."""
        super().__init__(training, classes)
        self.distinct = distinct

    def data(self) -> dict[str, Any]:
        training, count = self.training, self.endpoints
        followed = [index for index, subject in enumerate(training.subjects) if len(subject.times)] or [0]
        followed = followed[:: 1 + len(followed) // MAX_SUBJECTS]
        # Each block's terms, as rows of the program's `residual_map`.
        terms = (self._process.slots[:, :, None] + count * np.arange(4)).reshape(len(self._process.slots), -1)
        real = np.repeat(self._process.slots >= 0, 4, axis=1)
        block, left, right = np.tril(real[:, :, None] & real[:, None]).nonzero()
        sums = [self._sums(training.subjects[index], (block, left, right)) for index in followed]
        products, counts, gates = map(np.array, zip(*sums, strict=True))
        rounding = np.sqrt(self._process.rounding / self._process.noise_cov.diagonal())
        return {
            "N": len(followed),
            "K": count,
            "C": self.classes,
            "G": gates.shape[1],
            "F": len(left),
            "left": terms[block, left] + 1,
            "right": terms[block, right] + 1,
            "products": products * np.where(left == right, 1, 2),
            "counts": counts,
            "gate_regressors": gates,
            "least_scale": np.clip(rounding, 0.15, 0.8),
            "weight": training.weights[followed],
            "curve_sd": DISTINCT_CURVE_SD if self.distinct else CURVE_SD * self._tightening,
            "shared_scale_sd": SCALE_SD,
            "own_scale_sd": SCALE_SD * self._tightening,
            "gate_sd": GATE_SD,
        }

    def initial_values(self, rng: np.random.Generator) -> Values:
        axes = self.training.design.gate_axes
        gates = 1 if axes is None else 1 + axes.shape[1]
        return {
            "curve": rng.normal(0, 0.1 * self._tightening, (3 * self.endpoints, self.classes)),
            "log_scale": rng.normal(0, 0.15 * self._tightening, (self.endpoints, self.classes))
            + rng.normal(0, 0.1, self.classes),
            "gate": rng.normal(0, 0.2, (gates, self.classes)),
        }

    def posterior(self, draws: Values) -> Posterior:
        gates, scales = self._components(draws["gate"]), self._components(draws["class_scale"])
        curves = self._components(draws["curve"]).reshape(3, self.endpoints, -1)
        return Posterior(
            classes=self.classes,
            gates=gates,
            site_log_share=np.zeros((0, gates.shape[1])),
            coefficients=curves * self._units[:, None],
            noise_cov=self._process.noise_cov[..., None] * scales[:, None] * scales,
            effect_cov=np.zeros((0, 0, gates.shape[1])),
        )

    def to_resume(self) -> Values:
        return {"distinct": np.array(self.distinct)}

    def has_diagonal_metric(self) -> bool:
        return 4 * self.endpoints * self.classes > MAX_DENSE

    def _sums(self, subject: Course, pairs: tuple[Array, ...]) -> tuple[Array, Array, Array]:
        """What stands in for the subject: the products of their terms, their counts and their gates."""
        design, process = self.training.design, self._process
        timeline = Timeline(process, subject.visits(slice(MAX_VISITS)))
        allowance = timeline.face_value()
        given, followed = timeline.given_baseline(allowance), allowance.without(0).kept
        curves = design.basis(timeline.times)[:, None] * self._units[:, None]
        terms = np.concatenate([(timeline.residuals + timeline.mean - given)[..., None], curves], axis=2)
        cells = process.to_blocks(terms * followed[..., None])
        own_slot = np.tile(np.eye(process.size), (len(timeline.times), 1))
        table = (cells[:, :, None] * own_slot[..., None]).reshape(*cells.shape[:2], -1)
        products = table.swapaxes(1, 2) @ timeline.invert(allowance)[1] @ table
        return products[pairs], followed.sum(axis=0), gate_regressors(gate_inputs(design, timeline, given))

    @property
    def _tightening(self) -> float:
        """Of the priors, so that classes over many endpoints do not memorise their few members."""
        return min(1.0, CLASS_ENDPOINTS / self.endpoints)

    @property
    def _process(self) -> Process:
        assert self.training.design.process, "this program is for a design with a process"
        return self.training.design.process

    @cached_property
    def _units(self) -> Array:
        """Each endpoint's SD half-way through the study, given its baseline."""
        clock = self._process.clock
        cov = self._process.at(np.array([0.0, np.interp(0.6, clock.progress, clock.knots)]))[1]
        size = self._process.size
        first, later = np.split(cov.diagonal(axis1=1, axis2=2), 2, axis=1)
        shared = cov[:, :size, size:].diagonal(axis1=1, axis2=2)
        return np.sqrt(self._process.from_blocks(later - shared**2 / first)[0])
