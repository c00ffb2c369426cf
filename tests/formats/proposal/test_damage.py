"""Whatever a file holds, a proposal is made or the file is refused."""

import contextlib
import random

from app.definition import StudyDefinition
from app.formats import read_visits
from app.records import UnreadableFile
from tests.formats.helpers import SAMPLES
from tests.formats.proposal.helpers import noise, proposed, table

FILES = [
    *(path.read_text("utf-8") for path in sorted(SAMPLES.iterdir())),
    table(
        ("subject", "weight"),
        visit=lambda v: f"V{v['week']}",
        pulse=noise(50, 90),
        pulse_unit=lambda v: "bpm",
    ),
    table(("subject", "week"), [{"item": "a"}, {"item": "b"}], value=noise(0, 9)),
    "subject,easi_bl,easi_wk2,easi_eot\n1,9,5,4\n2,8,6,3\n",
]
PATCHES = [
    "",
    ",",
    "\n",
    '"',
    "0",
    "-999",
    "1e300",
    "<5",
    "kg",
    "%",
    "None",
    "Yes",
    "x" * 600,
    "\t",
    "é",
    "_",
    "(",
]


def damaged(rng):
    text = rng.choice(FILES)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(min(len(text), rng.choice((80, 4000))))
        text = text[:start] + rng.choice(PATCHES) + text[start + rng.randrange(6) :]
    return text


def test_a_damaged_file_is_refused_or_gets_a_definition_that_reads_it():
    rng, made = random.Random(0), 0
    for text in (damaged(rng) for _ in range(150)):
        proposal = None
        with contextlib.suppress(UnreadableFile):
            proposal = proposed(text)
        if proposal:
            definition = StudyDefinition.model_validate(proposal.model_dump(mode="json")["definition"])
            made += 1
            assert len(read_visits([("", text.encode())], definition).visits) == proposal.visits
    assert made > 20
