"""Making sense of a subject's values, by allowing for as few disturbances as it takes."""

from dataclasses import dataclass

from app.stats.entry_errors.disturbances import MAX_ALTERNATIVES, Break, Disturbance, Shocks
from app.stats.process.timeline import Allowance, Timeline

EVIDENT = 9.0  # odds
MAX_ROUNDS = 8
MIN_RELATIVE_ODDS = 0.04


@dataclass(frozen=True)
class Diagnosis:
    timeline: Timeline
    breaks: tuple[Break, ...]
    allowance: Allowance  # for all of them
    shocks: Shocks  # what is left

    def allowing(self, disturbances: list[Disturbance]) -> Allowance:
        allowance = self.timeline.face_value()
        for disturbance in disturbances:
            allowance = disturbance.allowed_in(allowance)
        return allowance

    def readings(self, mild_too: bool) -> list[tuple[float, Allowance]]:
        """The likeliest allowances with their probabilities, `allowance` first."""
        most = MAX_ALTERNATIVES
        chosen = [each.chosen for each in self.breaks]
        others = [(mild.odds, [*chosen, mild]) for mild in self.shocks.mild(most)] if mild_too else []
        for place, each in enumerate(self.breaks):
            rest = chosen[:place] + chosen[place + 1 :]
            others += [(rival.odds / each.chosen.odds, [*rest, rival]) for rival in each.rivals]
        others = sorted(others, key=lambda other: -other[0])[:most]
        found = [(1.0, self.allowance)]
        found += [(odds, self.allowing(needed)) for odds, needed in others if odds > MIN_RELATIVE_ODDS]
        total = sum(odds for odds, _ in found)
        return [(odds / total, allowance) for odds, allowance in found]


def diagnose(timeline: Timeline, least_odds: float = EVIDENT) -> Diagnosis:
    """Allows for the likeliest disturbance, again and again, until the values agree."""
    allowance, found = timeline.face_value(), []
    shocks = Shocks(timeline, allowance)
    for _ in range(MAX_ROUNDS):
        if not (breaks := shocks.breaks(least_odds)):
            break
        for each in breaks:
            allowance = each.chosen.allowed_in(allowance)
        found += breaks
        shocks = Shocks(timeline, allowance)
    return Diagnosis(timeline, tuple(found), allowance, shocks)
