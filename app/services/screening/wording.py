"""The messages that site staff read. They never lead: no expected value, direction, suggestion or class."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from app.definition import Endpoint

MAX_NAMED = 7  # other endpoints that a message lists
Repeats = Mapping[str, Sequence[float]] | None
UNSCREENED = {
    "baseline": "it is a baseline visit, which later visits are compared with",
    "no_model": "the study has no fitted model yet",
    "model_unavailable": "the study's model cannot be read",
    "no_baseline": "the subject has no usable baseline",
    "no_values": "it has no values",
    "beyond_model": "the model does not reach this time",
    "endpoint_not_modelled": "the model has too little data on these endpoints",
}


def number(value: float) -> str:
    return f"{value:.15g}"


def visit_title(name: str | None, time: float, time_unit: str) -> str:
    return name or f"{time_unit} {time:g}"


def listed(parts: Sequence[str]) -> str:
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def _as_entered(endpoint: Endpoint, value: float) -> str:
    """The value as a form shows it: 41.0 on a scale with tenths, and never rounded."""
    decimals = -int(Decimal(number(endpoint.step or 1)).as_tuple().exponent)
    padded = f"{value:.{max(decimals, 0)}f}"
    return padded if float(padded) == value else number(value)


def _reading(endpoint: Endpoint, values: Mapping[str, float], repeats: Repeats) -> str:
    """An average is on no form, so the readings behind it are quoted in its place."""
    if readings := (repeats or {}).get(endpoint.name):
        return f"{endpoint.title} (readings {listed([_as_entered(endpoint, each) for each in readings])})"
    return f"{endpoint.title} {_as_entered(endpoint, values[endpoint.name])}"


def _valid_range(endpoint: Endpoint) -> str:
    if endpoint.type == "binary":
        return "0 or 1"
    if endpoint.min is not None and endpoint.max is not None:
        return f"{number(endpoint.min)} to {number(endpoint.max)}"
    return (
        f"at most {number(endpoint.max or 0)}" if endpoint.min is None else f"at least {number(endpoint.min)}"
    )


def _request(count: int) -> str:
    return f"Please check {'it' if count == 1 else 'them'} against source."


def unscreened(reason: str) -> str:
    return f"The visit was not screened: {UNSCREENED[reason]}."


def ordinary(where: str) -> str:
    return f"Nothing at {where} needs checking."


def out_of_range(
    endpoints: Sequence[Endpoint], values: Mapping[str, float], where: str, repeats: Repeats = None
) -> str:
    sentences = [
        f"{_reading(endpoint, values, repeats)} at {where} "
        f"is outside its valid range ({_valid_range(endpoint)})."
        for endpoint in endpoints
    ]
    return " ".join([*sentences, _request(len(endpoints))])


def unusual(
    suspects: Sequence[Endpoint],
    others: Sequence[Endpoint],
    values: Mapping[str, float],
    where: str,
    *,
    compared_with: str,
    disagree: bool,
    repeats: Repeats = None,
) -> str:
    readings = listed([_reading(endpoint, values, repeats) for endpoint in suspects])
    titles = (
        [endpoint.title for endpoint in others] if len(others) <= MAX_NAMED else ["the visit's other values"]
    )
    given = listed([*titles, compared_with])
    if len(suspects) == 1:
        finding = "is unusual"
    else:
        finding = "do not agree with each other" if disagree else "are unusual"
    return f"{readings} at {where} {finding} given {given}. {_request(len(suspects))}"


@dataclass(frozen=True)
class Quoted:
    """A visit as a message cites it."""

    time: float
    where: str
    values: Mapping[str, float]
    repeats: Repeats
    unquoted: Collection[str] = ()  # averages whose readings are not at hand

    def of(self, endpoints: Sequence[Endpoint]) -> str:
        held = [each for each in endpoints if each.name in self.values]
        readings = [
            e.title if e.name in self.unquoted else _reading(e, self.values, self.repeats) for e in held
        ]
        return f"{listed(readings)} at {self.where}"


def contradiction(suspects: Sequence[Endpoint], *visits: Quoted) -> str:
    """In time order, so as not to say which is thought wrong."""
    earlier, later = (visit.of(suspects) for visit in sorted(visits, key=lambda visit: visit.time))
    return f"{earlier} and {later} do not agree with each other. Please check both visits against source."


def inconsistent_total(
    suspects: Sequence[Endpoint], values: Mapping[str, float], where: str, repeats: Repeats
) -> str:
    """The first suspect is the total."""
    total, *parts = (_reading(endpoint, values, repeats) for endpoint in suspects)
    among = f", among them {listed(parts)}" if parts else ""
    return f"{total} at {where} does not agree with the values that it is derived from{among}. {_request(2)}"


def mistimed(where: str, time: float, time_unit: str) -> str:
    return (
        f"{where} is recorded at {time_unit} {time:g}, which is unusual for that visit. "
        "Please check its date against source."
    )
