"""A small trial to propose a definition for, with any further columns."""

import random

from app.formats.proposal import propose

SUBJECTS, WEEKS = 12, (0, 2, 6, 12)


def visits():
    rng = random.Random(5)
    for subject in range(1, SUBJECTS + 1):
        first = weight = round(rng.uniform(55, 95), 1)
        for week in WEEKS:
            yield {"subject": subject, "week": week, "weight": weight, "first": first, "rng": rng}
            weight = round(weight + rng.uniform(-4, 3), 1)


def table(keep=("subject", "week", "weight"), copies=({},), **columns):
    """Each column is a function of the visit. `copies` gives each visit a row for each of its entries."""
    rows = [
        [*(visit[name] for name in keep), *copy.values(), *(make(visit | copy) for make in columns.values())]
        for visit in visits()
        for copy in copies
    ]
    return "\n".join(",".join(map(str, row)) for row in [[*keep, *copies[0], *columns], *rows]) + "\n"


def noise(low, high):
    return lambda visit: visit["rng"].randint(low, high)


def proposed(*files, endpoints=(), **settings):
    contents = [
        (f"file{n}", file.encode() if isinstance(file, str) else file) for n, file in enumerate(files)
    ]
    return propose(contents, settings, endpoints)[0]


def taken(proposal):
    return [endpoint.name for endpoint in proposal.definition.endpoints]


def reasons(proposal):
    return {each.name: each.reason for each in proposal.left_out}


def limits(proposal):
    return {each.name: (each.min, each.max, each.step) for each in proposal.definition.endpoints}
