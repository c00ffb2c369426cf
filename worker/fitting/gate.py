"""Whether a fit may be published.

Class labels switch and chains settle in different modes, so parameters cannot be compared. The gate
looks at what is served: the predictions for probe subjects.
"""

from dataclasses import dataclass

import numpy as np

from app.stats.model.chains import effective_size, split_rhat
from app.stats.model.posterior import Posterior
from app.stats.model.training import TrainingSet
from app.stats.prediction.conditioning import condition
from app.stats.types import Array
from worker.fitting.samplers import Run

PROBES = 40
MAX_RHAT = 1.15
MIN_ESS = 25
MAX_DISAGREEMENT = 0.2
MAX_DIVERGENT = 0.1


@dataclass(frozen=True)
class Convergence:
    rhat: float  # between the halves of the worst chain, for the median probe's mean or SD
    ess: float  # the chains' effective sizes added up, for the median probe quantity
    disagreement: float  # root mean square gap between a chain's prediction and the pooled one, in SDs
    divergent: float
    leapfrogs: float  # gradients for each draw
    chains: int
    draws: int

    def rejection(self) -> str | None:
        checks = [
            (
                self.divergent <= MAX_DIVERGENT,
                f"{self.divergent:.0%} of transitions diverged (limit {MAX_DIVERGENT:.0%})",
            ),
            (
                self.rhat <= MAX_RHAT,
                f"a chain's predictions still drift (R-hat {self.rhat:.2f}, limit {MAX_RHAT})",
            ),
            (
                self.ess >= MIN_ESS,
                f"the effective sample size is {self.ess:.0f} (at least {MIN_ESS} is needed)",
            ),
            (
                self.disagreement <= MAX_DISAGREEMENT,
                f"the chains' predictions differ by {self.disagreement:.2f} SDs (limit {MAX_DISAGREEMENT})",
            ),
        ]
        failures = [reason for passed, reason in checks if not passed]
        return f"The fit did not converge: {'; '.join(failures)}." if failures else None


def assess(posterior: Posterior, training: TrainingSet, chains: int, run: Run) -> Convergence:
    means, sds = (table.reshape(len(table), chains, -1) for table in _probe_predictions(posterior, training))
    traces = np.stack([means, np.log(sds)])
    gaps = (means.mean(axis=2) - means.mean(axis=(1, 2))[:, None]) / sds.mean(axis=(1, 2))[:, None]
    return Convergence(
        rhat=min(float(np.median(split_rhat(traces), axis=1).max()), 99.0),
        ess=float(np.median(effective_size(traces).sum(axis=2))),
        disagreement=float(np.sqrt(np.mean(gaps**2))),
        divergent=run.divergent,
        leapfrogs=run.leapfrogs,
        chains=chains,
        draws=posterior.draws,
    )


def _probe_predictions(posterior: Posterior, training: TrainingSet) -> tuple[Array, Array]:
    """(probe x endpoint, draw): the predictive mean and SD of a visit given those before it."""
    means, sds = [], []
    probes = [subject for subject in training.subjects if len(subject.times)] or training.subjects
    for count, subject in enumerate(probes[:: max(1, len(probes) // PROBES)]):
        times = subject.times if len(subject.times) else np.ones(1)
        visit = count % len(times)
        found = condition(posterior, training.design, subject.visits(slice(visit)), times[[visit]])
        shares = found.class_probabilities()
        centres, variances = (x.reshape(-1, *shares.shape) for x in (found.means, found.variances))
        means.append((centres * shares).sum(axis=2))
        sds.append(np.sqrt(((variances + (centres - means[-1][..., None]) ** 2) * shares).sum(axis=2)))
    return np.vstack(means), np.vstack(sds)
