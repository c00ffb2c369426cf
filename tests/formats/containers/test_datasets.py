"""The binary formats of SAS, SPSS, Stata and Parquet, written by the libraries that their users have."""

import contextlib
import io
import random

import pandas as pd
import pyreadstat
import pytest

from app.formats import limits
from app.records import FileTooLarge, UnreadableFile
from tests.formats.helpers import EXPECTED, content, course, read, refusal
from tests.formats.sas7bdat import sas7bdat

ROWS = [(subject, site, week, each["easi"], each.get("weight")) for subject, site, week, each in EXPECTED]
FRAME = pd.DataFrame(ROWS, columns=["subject", "site", "week", "easi", "weight"])


def written(write, frame=FRAME, **options):
    def make(folder):
        write(frame, str(folder / "file"), **options)
        return (folder / "file").read_bytes()

    return make


FORMATS = {
    "SAS7BDAT": lambda _: sas7bdat(FRAME.columns, ROWS),
    "SPSS": written(pyreadstat.write_sav),
    "SPSS, compressed": written(pyreadstat.write_sav, compress=True),
    "Stata": written(pyreadstat.write_dta),
    "Stata, old": written(pd.DataFrame.to_stata, FRAME.astype({"easi": "float32"}), version=114),
    "Parquet": written(pd.DataFrame.to_parquet, FRAME.astype({"easi": "float32", "site": "category"})),
}


@pytest.fixture(params=FORMATS)
def file(request, tmp_path):
    return request.param.partition(",")[0], FORMATS[request.param](tmp_path)


def test_each_format_gives_the_same_visits(file):
    reading = read(file[1])
    assert (reading.format, content(reading)) == (file[0], EXPECTED)


@pytest.mark.parametrize(("limit", "most"), [("MAX_ROWS", 3), ("MAX_COLUMNS", 4), ("MAX_FILE_BYTES", 100)])
def test_each_has_the_limits_of_the_others(file, monkeypatch, limit, most):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(FileTooLarge, match=f"The limit is {most}"):
        read(file[1])


def test_parquet_is_measured_as_it_unpacks(monkeypatch):
    frame = pd.DataFrame({"subject": ["P" * 150] * 5000, "week": 0, "easi": 1.0})
    frame.to_parquet(saved := io.BytesIO())
    monkeypatch.setattr(limits, "MAX_EXPANDED_BYTES", 100_000)
    with pytest.raises(FileTooLarge, match="after decompression"):
        read(saved.getvalue())


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_cut_file_is_refused(file, share):
    name, data = file
    assert f"The {name} file is damaged or cut short" in refusal(data[: int(share * len(data))])


def test_other_damage_raises_nothing_else(file):
    rng, refused = random.Random(1), 0
    for _ in range(40):
        start = rng.randrange(len(file[1]))
        refused += 1
        with contextlib.suppress(UnreadableFile):
            read(file[1][:start] + rng.randbytes(4) + file[1][start + rng.choice((3, 4)) :])
            refused -= 1
    assert refused


def test_labelled_visits_and_dates_are_read_as_they_are_shown(tmp_path):
    frame = pd.DataFrame({"subject": [1, 1], "visit": [1, 2], "easi": [9, 5]})
    labelled = written(
        pyreadstat.write_sav, frame, variable_value_labels={"visit": {1: "Baseline", 2: "Week 6"}}
    )
    assert course(read(labelled(tmp_path))) == [("Baseline", 0, 9), ("Week 6", 6, 5)]
    dated = frame.drop(columns="visit").assign(date=pd.to_datetime(["2027-01-04", "2027-01-25"]))
    for write in (pyreadstat.write_sav, pyreadstat.write_dta, pd.DataFrame.to_parquet):
        assert course(read(written(write, dated)(tmp_path))) == [(None, 0, 9), (None, 3, 5)]
