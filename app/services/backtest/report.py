"""A backtest as one HTML page that needs no other file."""

from importlib.metadata import version

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.services.backtest.run import FALSE_ALERTS, NOMINAL_RATES, Backtest
from app.services.plotting import Axis

ERROR_NAMES = {
    "shift": "Shifted value",
    "typo": "Typing slip",
    "wrong_subject": "Wrong visit’s form",
    "wrong_value": "Wrong visit’s value",
}
RATES = np.geomspace(0.005, 0.3, 25)
RATE_TICKS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)


def render_report(backtest: Backtest, source: str) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters["percent"] = lambda share: f"{100 * share:g}%"
    quarters = (0, 0.25, 0.5, 0.75, 1)
    return environment.get_template("report.html").render(
        backtest=backtest,
        source=source,
        version=version("visitscreen"),
        nominal_rates=NOMINAL_RATES,
        false_alerts=FALSE_ALERTS,
        error_names=ERROR_NAMES,
        rate_x=Axis(RATES[0], RATES[-1], 48, 350, RATE_TICKS, log=True),
        rate_y=Axis(0.002, 0.4, 190, 10, RATE_TICKS, log=True),
        share_y=Axis(0, 1, 190, 10, quarters),
        share_x=Axis(0, 1, 112, 330, quarters),
        caught=[[(rate, each.caught(rate).value) for rate in RATES] for each in backtest.rates],
        alerts=[[(rate, each.alerts(rate).value) for rate in RATES] for each in backtest.rates],
        by_kind=[each.caught_by_kind(FALSE_ALERTS[0]) for each in backtest.rates],
    )
