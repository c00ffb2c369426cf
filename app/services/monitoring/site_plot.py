"""A site's subjects against the others', as an SVG that needs no stylesheet or script."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from markupsafe import Markup

from app.services.plotting import Axis, axis_around

if TYPE_CHECKING:
    from app.services.monitoring.sites import PlotView
    from app.stats.sites.evidence import Plot

WIDTH, LEFT, RIGHT, ROW, BOTTOM = 760, 130, 20, 64, 44
DOT, GAP = 4, 9
OWN, OTHERS, INK, LINE, BAND = "#a5231b", "#17607d", "#566570", "#dde3e8", "#fdf2e1"


def site_plot(
    plot: "Plot | PlotView", kind: str = "site", link: Callable[[str], str] | None = None
) -> Markup:
    """`kind` may be "country". `link` gives the address of a subject's page."""
    many = "countries" if kind == "country" else "sites"
    rows = [f"This {kind}", "Other subjects", *([f"Other {many}"] if plot.sites else [])]
    bottom = ROW * len(rows)
    values = [*plot.values, *plot.others, *plot.sites, plot.average, plot.other_average, *(plot.band or ())]
    x = axis_around(values, LEFT, WIDTH - RIGHT)
    parts = list(_frame(x, rows, bottom, plot.axis, plot.band))
    titles = [f"{name}: {value:.4g}" for name, value in zip(plot.subjects, plot.values, strict=True)]
    dots = _dots(x, plot.values, ROW / 2, OWN, titles)
    for name, dot in zip(plot.subjects, dots, strict=True):
        parts.append(Markup('<a href="{}" tabindex="-1">{}</a>').format(link(name), dot) if link else dot)
    parts += _dots(x, plot.others, 1.5 * ROW, OTHERS, [f"1 in 40 is near {each:.4g}" for each in plot.others])
    parts += _dots(x, plot.sites, 2.5 * ROW, INK, [f"Another {kind}: {each:.4g}" for each in plot.sites])
    for average, top, end, colour in ((plot.average, 2, ROW, OWN), (plot.other_average, ROW, bottom, OTHERS)):
        line = '<path d="M{} {}V{}" stroke="{}" stroke-width="2"><title>Average: {:.4g}</title></path>'
        parts.append(Markup(line).format(x(average), top, end, colour, average))
    label = f"{plot.axis}: {plot.average:.4g} here, against {plot.other_average:.4g} elsewhere"
    return Markup(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {0} {1}" width="{0}" height="{1}" '
        'class="strip" role="img" aria-label="{2}" font-family="system-ui, sans-serif" font-size="12" '
        'fill="{3}">{4}</svg>'
    ).format(WIDTH, bottom + BOTTOM, label, INK, Markup().join(parts))


def _frame(
    x: Axis, rows: list[str], bottom: int, title: str, band: tuple[float, float] | None
) -> Iterator[Markup]:
    if band:
        start, width = x(band[0]) - DOT, round(x(band[1]) - x(band[0]) + 2 * DOT, 1)
        yield Markup('<rect x="{}" width="{}" height="{}" fill="{}"/>').format(start, width, bottom, BAND)
    for tick in x.ticks[:: 1 + len(x.ticks) // 10]:
        yield Markup('<path d="M{} 0V{}" stroke="{}"/>').format(x(tick), bottom + 4, LINE)
        yield _text(x(tick), bottom + 17, f"{tick:g}", "middle")
    for number, name in enumerate(rows):
        note = ("a dot each", "a dot for 1 in 40", "their averages")[number]
        yield _text(0, ROW * (number + 0.5) - 3, name, "start", 600) + _text(
            0, ROW * (number + 0.5) + 13, note, "start"
        )
        yield Markup('<path d="M0 {}H{}" stroke="{}"/>').format(ROW * (number + 1), x.end, LINE)
    yield _text(
        (x.start + x.end) / 2, bottom + BOTTOM - 6, f"{title}. Lines mark the averages.", "middle", 600
    )


def _text(x: float, y: float, text: str, anchor: str, weight: int = 400) -> Markup:
    return Markup('<text x="{}" y="{}" text-anchor="{}" font-weight="{}">{}</text>').format(
        x, y, anchor, weight, text
    )


def _dots(
    x: Axis, values: Sequence[float], middle: float, colour: str, titles: list[str]
) -> Iterator[Markup]:
    """Close values are stacked about the row's middle, so that a pile shows as one."""
    columns = [round(x(value) / GAP) for value in values]
    heights, placed = Counter(columns), Counter[int]()
    for value, column, title in zip(values, columns, titles, strict=True):
        gap = min(GAP, (ROW - 2 * GAP) / max(heights[column] - 1, 1))
        y = round(middle + gap * (placed[column] - (heights[column] - 1) / 2), 1)
        placed[column] += 1
        dot = '<circle cx="{}" cy="{}" r="{}" fill="{}" fill-opacity="0.7"><title>{}</title></circle>'
        yield Markup(dot).format(x(value), y, DOT, colour, title)
