"""The figures of the live play and of hindsight, worded once for the terminal and the report."""

from dataclasses import dataclass

from app.stats.backtest.hidden_errors import ERROR_SHARE, Hindsight
from app.stats.backtest.rates import Count, phase
from app.stats.backtest.replay import RECORDED
from app.stats.backtest.unfolding import Unfolding

EARLY_VISITS = 100
FEW_CASES = 30
FEW_MARK = "*"
FEW_LEGEND = f"{FEW_MARK} Rests on fewer than {FEW_CASES} cases: too few to judge by."


@dataclass(frozen=True)
class Section:
    title: str
    headers: list[str]
    rows: list[list[str]]  # each begins with its name
    remarks: list[str]


def live_section(unfolding: Unfolding, level: float) -> Section:
    played = int((unfolding.cases.kind == RECORDED).sum())
    spans = {f"first {EARLY_VISITS}": EARLY_VISITS} if played > EARLY_VISITS else {}
    rows = []
    for name, visits in (spans | {f"all {played:,}": played}).items():
        found = phase(unfolding.cases, visits, level)
        # The errors in one visit are no more independent cases than the visit is.
        shares = [
            _percent(each, visits) for each in (found.screened, found.alerts, found.caught, found.delta)
        ]
        rows.append([name, *shares])
    baselines = Count.of(unfolding.baselines_out)
    refused = f", of which {unfolding.refused_fits} would not be published" if unfolding.refused_fits else ""
    remarks = [
        f"Real baselines out at entry: {_fraction(baselines)}."
        if baselines.total
        else "No baseline was checked at entry: no model that checks them was in service when one came.",
        f"Fits along the way: {unfolding.fits}{refused}."
        if unfolding.fits
        else "The visits played were too few for a fit, so none was screened. Play more with --play.",
    ]
    headers = ["played", "screened", "alerts", "caught", "delta check"]
    return _section(f"Played in calendar order, at level {level:g}", headers, rows, remarks)


def hindsight_section(hindsight: Hindsight) -> Section:
    counts = {
        "errors found": hindsight.found,
        "baseline errors found": hindsight.baselines_found,
        "errors in the top alerts": hindsight.top,
        "gross errors missed": hindsight.gross_missed,
    }
    return _section(
        f"In hindsight, with errors hidden in {ERROR_SHARE:.0%} of stored visits",
        ["", "count", "share"],
        [
            [name, f"{count.hits:,} of {count.total:,}" if count.total else "none hidden", _percent(count)]
            for name, count in counts.items()
        ],
        [f"Alerts raised by the sweep: {hindsight.alerts:,}."],
    )


def _section(title: str, headers: list[str], rows: list[list[str]], remarks: list[str]) -> Section:
    is_thin = any(FEW_MARK in text for texts in (*rows, remarks) for text in texts)
    return Section(title, headers, rows, [*remarks, FEW_LEGEND] if is_thin else remarks)


def _percent(count: Count, independent: int = FEW_CASES) -> str:
    if not count.total:
        return "–"
    return f"{count.hits / count.total:.1%}{FEW_MARK if min(count.total, independent) < FEW_CASES else ''}"


def _fraction(count: Count) -> str:
    return f"{count.hits:,} of {count.total:,} ({_percent(count)})"
