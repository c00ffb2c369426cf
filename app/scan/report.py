"""A scan as one HTML page that needs no other file. Its plots and wording are the console's."""

from importlib.metadata import version
from importlib.resources import files

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from app.console import phrases
from app.console.plots.trajectory import TrajectoryPlot, alert_plots
from app.scan.choices import choices
from app.scan.results import Finding, Scan
from app.services.monitoring.site_plot import site_plot

_STYLES = ("console.css", "plots.css")


def render_report(scan: Scan) -> bytes:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(__package__, "."), PackageLoader("app.console")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(phrases.FILTERS)
    environment.globals.update(words=phrases, site_plot=site_plot)
    return (
        environment.get_template("report.html")
        .render(
            scan=scan,
            study=scan.definition,
            version=version("visitscreen"),
            styles="".join((files("app.console") / "static" / name).read_text("utf-8") for name in _STYLES),
            sections=choices(scan.definition, scan.proposal) | {"Notes": scan.notes},
            plots_of=lambda finding: _plots(scan, finding),
        )
        .encode()
    )


def _plots(scan: Scan, finding: Finding) -> list[TrajectoryPlot]:
    """One for each suspect. A visit at a doubtful time is drawn where it was recorded."""
    alert, subject = finding.alert, finding.subject
    if not alert.suspects:
        visits = [visit.model_copy(update={"implausible_time": False}) for visit in subject.visits]
        subject = subject.model_copy(update={"visits": visits})
    return [
        plot
        for name in alert.suspects or list(alert.endpoints)[:1]
        for plot in alert_plots(scan.definition, subject, alert.model_copy(update={"suspects": [name]}))[:1]
    ]
