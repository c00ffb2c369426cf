"""One subject's data as an ODM file's transactions leave it."""

import re
from dataclasses import dataclass, field
from itertools import count

from app.formats.table import WITHDRAWN

Key = tuple[str, str]  # an OID and its repeat key
_FOLDER = re.compile(r"((?:[^/\[\]]+\[\d+]/)*)[^/\[\]]+\[(\d+)]")  # Rave's `YEAR1[1]/CYCLE2[1]`


@dataclass(slots=True)
class Event:
    line: int
    start_date: str = ""
    # By form and item group: the line, and the cells by column.
    groups: dict[tuple[Key, Key], tuple[int, dict[str, str]]] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)  # OIDs of forms and groups; "" is the event itself


@dataclass(slots=True)
class Subject:
    name: str
    site: str = ""
    events: dict[Key, Event] = field(default_factory=dict)
    removed: list[str] = field(default_factory=list)  # OIDs of forms outside any event, or "" for all
    inserted_again: tuple[Key, ...] = ()
    parents: dict[str, str] | None = None  # of each Rave folder, the path that it first had

    def event_key(self, oid: str, repeat: str) -> Key:
        """A folder inside another is no repeat, unless that one repeats or another holds it too."""
        if folder := _FOLDER.fullmatch(repeat):
            path, self.parents = folder[1], self.parents or {}
            if not re.search(r"\[(?!1])", path) and self.parents.setdefault(oid, path) == path:
                repeat = folder[2]
        return oid, "" if repeat == "1" else repeat

    def insert(self, key: Key, event: Event) -> None:
        """An event whose key is taken adds items to that one or, if it has the same items, is a repeat."""
        earlier = self.events[key]
        is_repeat = any(
            earlier.groups[place][1].get(column, WITHDRAWN) != WITHDRAWN
            for place, (_, cells) in event.groups.items()
            if place in earlier.groups
            for column in cells
        )
        if is_repeat or "" != event.start_date != earlier.start_date != "":
            keys = ((key[0], f"{key[1]}.{number}".lstrip(".")) for number in count(2))
            self.events[next(each for each in keys if each not in self.events)] = event
            self.inserted_again += (key,)
            return
        earlier.start_date = event.start_date or earlier.start_date
        for place, (line, cells) in event.groups.items():
            earlier.groups.setdefault(place, (line, {}))[1].update(cells)

    def remove(self, path: tuple[Key, ...], line: int) -> None:
        """Withdraw all below the path: what this file has set, and what an earlier one may have."""
        if not path:
            self.events.clear()
            self.removed.append("")
            self.inserted_again = ()
            return
        event = self.events[path[0]]
        for place in [place for place in event.groups if place[: len(path) - 1] == path[1:]]:
            first_line, cells = event.groups[place]
            event.groups[place] = (first_line, dict.fromkeys(cells, WITHDRAWN))
        # A further instance of a form or group is a repeat reading, which the visit's value outlives.
        if not any(repeat for _, repeat in path[1:]):
            event.removed.append(path[-1][0] if len(path) > 1 else "")
        elif not any(path[0]):
            event.groups.setdefault((path[1], path[-1]), (line, {}))[1][WITHDRAWN] = path[-1][0]
