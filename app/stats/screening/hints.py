"""The one slip of the hand, if any, that clearly accounts for a visit."""

import numpy as np

from app.stats.entry_errors.slips import Slip, possible_slips
from app.stats.model.fitted import Model
from app.stats.regions.error_gauge import ErrorGauge
from app.stats.types import Array, Hint

CANDIDATES = 4  # the likeliest wrong values, whose slips are tried
MIN_SHARE = 0.3  # of the probability that the visit is wrong
CLEAR_LEAD = 3.0  # over the next reading that gives another value
MIN_MENDED_TAIL = 0.03  # a suggested value must itself be ordinary


def slip_hint(model: Model, gauge: ErrorGauge, seen: Array, values: Array, ratios: Array) -> Hint | None:
    """`values` and their likelihood `ratios` are those of the modelled endpoints `seen`."""
    design, tried = model.design, np.sort(np.argsort(-ratios, kind="stable")[:CANDIDATES])
    scales = [design.axes[k].scale for k in seen[tried]]
    slips = list(possible_slips(scales, values[tried].tolist(), any_unit=False))
    if not slips:
        return None
    table = np.tile(values, (1 + len(slips), 1))
    table[1:, tried] = [slip.values for slip in slips]
    axes = design.axes_of(seen)
    points = np.clip(axes.encode(table), -1e4, 1e4).T
    log_density = gauge.parts(points)[2] + np.log(axes.derivative(table)).sum(axis=1)
    odds = np.exp(np.minimum(log_density[1:] - log_density[0], 600)) * [slip.share for slip in slips]
    odds *= len(tried) / len(seen)

    best = int(odds.argmax())
    alike = np.isclose(table[1:], table[1 + best], rtol=0.01, atol=0).all(axis=1)
    if odds[best] < MIN_SHARE * (odds[~alike].sum() + odds[best] + ratios.sum()):
        return None
    if odds[best] < CLEAR_LEAD * odds[~alike].max(initial=0):
        return None
    if gauge.measure(points[:, [1 + best]])[0][0] < MIN_MENDED_TAIL:
        return None
    slip, columns = slips[best], design.columns[seen[tried]].tolist()
    other = None if slip.other is None else columns[slip.other]
    return Hint(
        slip.kind, columns[slip.index], _as_typed(slip, scales[slip.index].step, values[tried]), other
    )


def _as_typed(slip: Slip, step: float, values: Array) -> float:
    """With no step to round to, a converted value claims no more digits than the typed one had."""
    suggested = slip.values[slip.index]
    if step or slip.kind != "unit":
        return suggested
    digits = len(f"{abs(values[slip.index]):.10g}".replace(".", "").lstrip("0"))
    return float(f"{suggested:.{max(digits, 3)}g}")
