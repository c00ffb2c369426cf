"""How much a backtest does unless told otherwise. Fits and verdicts cost more with each endpoint."""

from dataclasses import dataclass

WIDE = 10  # endpoints
WIDE_TESTED_VALUES = 20_000


@dataclass(frozen=True)
class Effort:
    tested_visits: int
    played_visits: int
    refit_growth: float


def usual_effort(endpoints: int) -> Effort:
    if endpoints <= WIDE:
        return Effort(tested_visits=5000, played_visits=300, refit_growth=1.5)
    return Effort(tested_visits=WIDE_TESTED_VALUES // endpoints, played_visits=100, refit_growth=3.0)
