"""What the fit needs from a Stan program."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from app.stats.model.posterior import Posterior
from app.stats.model.training import TrainingSet
from app.stats.types import Array
from worker.fitting.samplers import Plan, Values


class Program(ABC):
    kind: ClassVar[str]  # the name of its Stan file
    default_classes: ClassVar[int]
    chains: ClassVar[int]
    cold: ClassVar[Plan]
    warm: ClassVar[Plan]
    is_loosely_coupled: ClassVar[bool] = False  # most pairs of parameters hardly bear on each other

    def __init__(self, training: TrainingSet, classes: int) -> None:
        self.training, self.classes = training, classes
        self.endpoints = len(training.design.axes)

    @abstractmethod
    def data(self) -> dict[str, Any]: ...

    @abstractmethod
    def initial_values(self, rng: np.random.Generator) -> Values: ...

    @abstractmethod
    def posterior(self, draws: Values) -> Posterior:
        """From values whose first axis is the draw."""

    def untuned_parameters(self) -> int:
        """Trailing parameters that the data hardly bears on."""
        return 0

    def to_resume(self) -> Values:
        """What a warm refit needs to know of this program, besides where its chains stopped."""
        return {}

    def has_diagonal_metric(self) -> bool:
        return self.untuned_parameters() > 0

    def _components(self, table: Array) -> Array:
        """(draw, ..., class) to (..., component)."""
        moved = np.moveaxis(table, 0, -2)
        return np.ascontiguousarray(moved.reshape(*moved.shape[:-2], len(table) * self.classes))


def pair_products(terms: Array) -> tuple[Array, dict[str, Any]]:
    """Each row's products of two terms, doubled off the diagonal, and Stan's indices of the pairs."""
    left, right = np.tril_indices(terms.shape[1])
    products = terms[:, left] * terms[:, right] * np.where(left == right, 1.0, 2.0)
    return products, {"F": len(left), "left": left + 1, "right": right + 1}
