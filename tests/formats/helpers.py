"""Small files, and a study to read them with."""

import io
import zipfile
from pathlib import Path

import openpyxl
import pytest

from app.definition import StudyDefinition
from app.formats import read_visits
from app.records import UnreadableFile

SAMPLES = Path(__file__).parent / "samples"

# What every file in samples/ holds.
EXPECTED = [
    ("007", "Zürich", 0, {"easi": 21.5, "weight": 52.3}),
    ("007", "Zürich", 4, {"easi": 14, "weight": 52.75}),
    ("7", "São Paulo", 0, {"easi": 30.2, "weight": 81}),
    ("7", "São Paulo", 4, {"easi": 9.1}),
]


def sample(name):
    return (SAMPLES / name).read_text("utf-8")


def read(*files, **study):
    study = {"time_unit": "week", "endpoints": [{"name": "easi"}, {"name": "weight"}]} | study
    contents = [("", file.encode() if isinstance(file, str) else file) for file in files]
    return read_visits(contents, StudyDefinition(**study))


def refusal(*files, **study):
    with pytest.raises(UnreadableFile) as error:
        read(*files, **study)
    return str(error.value)


def content(reading):
    return [(visit.subject, visit.site, visit.time, visit.values) for visit in reading.visits]


def course(reading):
    return [(visit.visit, visit.time, visit.values.get("easi")) for visit in reading.visits]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def lines(*rows):
    return "\n".join(rows) + "\n"


def weights(reading):
    return [(visit.subject, visit.time, visit.values.get("weight")) for visit in reading.visits]


def weight(**fields):
    """A study's `endpoints`, where it has only this one."""
    return [{"name": "weight"} | fields]


def zipped(**files):
    """A name's last `_` stands for its dot."""
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, held in files.items():
            archive.writestr(".".join(name.rsplit("_", 1)), held)
    return saved.getvalue()


def odm(body, *, metadata="", version="1.3", kind="Snapshot"):
    """The data of subject P1."""
    return (
        f'<ODM xmlns="http://www.cdisc.org/ns/odm/v{version}" FileType="{kind}"><Study OID="S">{metadata}'
        f'</Study><ClinicalData StudyOID="S"><SubjectData SubjectKey="P1">{body}</SubjectData>'
        "</ClinicalData></ODM>"
    )


def odm_event(name, attributes="", **items):
    cells = "".join(f'<ItemData ItemOID="{oid}" Value="{value}"/>' for oid, value in items.items())
    return (
        f'<StudyEventData StudyEventOID="{name}" {attributes}><FormData FormOID="F">'
        f'<ItemGroupData ItemGroupOID="G">{cells}</ItemGroupData></FormData></StudyEventData>'
    )
