"""Refusing two different values for one visit, with advice that fits why the rows differ."""

import re

from app.formats.layouts.observations import Observation
from app.formats.table import listed, quoted, squash
from app.records import UnreadableEndpoint, UnreadableFile

Reading = tuple[float, Observation]
# What differs between repeat readings too, and so does not tell them from different measurements.
_COUNTS_READINGS = re.compile(r".*(?:rep(?:num|eat\w*)|seq|reading|instance|position\d*id|recordid|complete)")
_PER_SITE = "If each site numbers its own subjects, set `subjects_per_site`."


class RepeatReadings(UnreadableEndpoint):
    """Rows of one table that nothing shows to be of different subjects or events."""


def counts_readings(column: str) -> bool:
    return bool(_COUNTS_READINGS.fullmatch(squash(column)))


def conflict(subject: str, endpoint: str, one: Reading, other: Reading) -> UnreadableFile:
    there, here = one[1], other[1]
    for each in (there, here):
        if each.date and each.date.problem and not each.time:
            return UnreadableFile(each.date.problem)  # Unread dates are why the rows seem to be one visit.
    visit = f"visit {quoted(here.label.names[0])}" if here.label.names else "one visit"
    message = (
        f"{here.place()}: subject {quoted(subject)} has two different values of {endpoint} for {visit}, "
        f"{other[0]:.12g} here and {one[0]:.12g} in {there.place()}. {_advice(there, here)}"
    )
    if at_two_sites(there, here):
        return _with_remedy(message, subjects_per_site=True)
    is_repeat = here.label.table is there.label.table and here.row != there.row
    return (RepeatReadings if is_repeat and not are_two_events(there, here) else UnreadableEndpoint)(
        message, endpoint
    )


def at_two_times(subject: str, there: Observation, here: Observation) -> UnreadableFile:
    advice = "Correct one or, if they are two visits, rename one or set `visit_names` to false."
    message = (
        f"{here.place()}: subject {quoted(subject)} has visit {quoted(here.label.names[0])} at two different "
        f"times, here and in {there.place()}. {_PER_SITE if at_two_sites(there, here) else advice}"
    )
    if at_two_sites(there, here):
        return _with_remedy(message, subjects_per_site=True)
    return _with_remedy(message, visit_names=False)


def _with_remedy(message: str, **settings: bool) -> UnreadableFile:
    error = UnreadableFile(message)
    error.remedy = settings
    return error


def at_two_sites(there: Observation, here: Observation) -> bool:
    return len({there.label.site, here.label.site} - {None}) > 1


def are_two_events(there: Observation, here: Observation) -> bool:
    """REDCap gives an event one row of its own, so a second is another event of the same label or arm."""
    one, other = there.label, here.label
    is_own_row = one.layout.standard == "REDCap" and bool(one.names) and not one.form and not other.form
    return is_own_row and one.table is other.table and there.row != here.row


def _advice(there: Observation, here: Observation) -> str:
    label = here.label
    if at_two_sites(there, here):
        return f"They are at the sites {listed((there.label.site, label.site))}. {_PER_SITE}"
    if are_two_events(there, here):
        return "They are two REDCap events. Export raw data, not labels, and list each event in `visits`."
    if label.table is not there.label.table:
        return "Send the file that is right alone or, if these are repeat readings, set `repeats`."
    if here.row == there.row:
        return (
            "They are two columns of its `source`. If those are two visits, list each one's date in "
            "`columns.date`; only if they are repeat readings, set `repeats`."
        )
    qualifiers = zip(label.layout.qualifiers, there.label.qualifiers, label.qualifiers, strict=True)
    for column, a, b in qualifiers:
        if a != b and not counts_readings(name := label.table.header[column]):
            return (
                f"They differ in {name} ({quoted(a)} and {quoted(b)}): make each an endpoint of its own, "
                "chosen by its `where`."
            )
    if others := _other_differences(there, here):
        return (
            f"The rows also differ in {listed(others)}. If that tells subjects or visits apart, name it in "
            "`columns`; if measurements, choose with the endpoint's `where`. Only for repeat readings, set "
            "`repeats`."
        )
    return "Correct the file, or say how repeat readings combine with `repeats`."


def _other_differences(there: Observation, here: Observation) -> list[str]:
    table, layout = here.label.table, here.label.layout
    if layout.standard == "ODM":
        return []
    known = layout.positions()
    columns = [
        at for at, name in enumerate(table.header) if name and at not in known and not counts_readings(name)
    ]
    rows = [cells for row, cells in table.read(columns) if row in (there.row, here.row)] if columns else []
    return [table.header[at] for at, *cells in zip(columns, *rows, strict=True) if len(set(cells)) > 1]
