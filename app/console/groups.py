"""A wide study's endpoints in groups that each fit a page."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from app.definition import Endpoint, StudyDefinition

NARROW = 8  # endpoints that a page shows side by side

Treatment = Mapping[str, Mapping[str, Any]]  # a version's `diagnostics.endpoints`


@dataclass(frozen=True)
class Group:
    title: str | None  # None where the study names no group
    endpoints: Sequence[Endpoint]

    @property
    def names(self) -> list[str]:
        return [endpoint.name for endpoint in self.endpoints]


def is_wide(study: StudyDefinition) -> bool:
    return len(study.endpoints) > NARROW


def endpoint_groups(endpoints: Sequence[Endpoint], treatment: Treatment) -> list[Group]:
    """The study's own groups, then the other endpoints by the version's blocks, or else in order."""
    if len(endpoints) <= NARROW:
        return [Group(None, endpoints)]
    named: dict[str, list[Endpoint]] = defaultdict(list)
    blocks: dict[int | None, list[Endpoint]] = defaultdict(list)
    for endpoint in endpoints:
        if endpoint.group:
            named[endpoint.group].append(endpoint)
        else:
            blocks[treatment.get(endpoint.name, {}).get("block")].append(endpoint)
    groups = []
    for title, members in named.items():
        parts = _chunks(members)
        for number, part in enumerate(parts, 1):
            groups.append(Group(f"{title} ({number} of {len(parts)})" if len(parts) > 1 else title, part))
    packed: list[list[Endpoint]] = []  # small blocks share a page
    for part in (part for block in blocks.values() for part in _chunks(block)):
        if roomy := next((each for each in packed if len(each) + len(part) <= NARROW), None):
            roomy.extend(part)
        else:
            packed.append(part)
    return groups + [Group(None, part) for part in packed]


def group_holding(groups: Sequence[Group], name: str) -> Group | None:
    """Addresses name an endpoint, because a refit may regroup them."""
    return next((group for group in groups if name in group.names), None)


def _chunks(endpoints: list[Endpoint]) -> list[list[Endpoint]]:
    size = math.ceil(len(endpoints) / math.ceil(len(endpoints) / NARROW))
    return [endpoints[start : start + size] for start in range(0, len(endpoints), size)]
