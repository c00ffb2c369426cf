"""Whatever the bytes, a reader gives visits or an UnreadableFile that names the cause."""

import contextlib
import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.formats import limits
from app.records import FileTooLarge, UnreadableFile
from tests.formats.helpers import SAMPLES, read, refusal, sample, workbook
from tests.support.needs import shared_file

HEADER = "subject,time,easi,weight\n"
BOOK = workbook(Data=[["subject", "time", "easi"], ["1", 0, 3]])
FILES = [path.read_bytes() for path in sorted(SAMPLES.iterdir())] + [BOOK, gzip.compress(HEADER.encode())]


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("visits.csv", data)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (bytes(range(256)) * 8, "no known format"),
        (b"%PDF-1.7", "PDF"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
        ("<html><body>504</body></html>", "not CDISC ODM"),
        ('{"error": "no rights"}', "Send a JSON array"),
        ('[{"subject": "1", "time": 0, "values": {"easi": 1, "easi": 2}}]', "appears twice"),
        ("a,b\n1,2\n", "No column names the subject; the file has 'a', 'b'"),
        ("subject,time,iga\n1,0,2\n", "No column holds an endpoint"),
        ("subject,easi\n1,2\n", "No column gives the time"),
        ("subject,time,easi,EASI \n1,0,2,3\n".replace("easi", "Easi"), "both named"),
        (HEADER + "1,0,3,70\n1,4", "row 3: 2 cells under 4 headers"),
        (HEADER + "1,0,3,52,3\n", "row 2: 5 cells"),
        (HEADER + "1,0,3,70\n1,4,2,5,\n", "row 3: 5 cells"),
        (HEADER + '1,0,"3,70\n1,4,2,71\n', "Row 2 opens a quote"),
        (HEADER + ",0,3,70\n", "row 2: the subject (subject) is empty"),
        (HEADER + "1,,3,70\n", "row 2: subject '1' has values but no time"),
        (sample("visits.json")[:-3], "cut short"),
        (sample("rave.xml")[:-30], "cut short"),
        (sample("adam.ndjson").rsplit("\n", 2)[0], "cut short"),
        (gzip.compress(HEADER.encode())[:-9], "cut short"),
        (BOOK[:-100], "cut short"),
        (zipped(zipped(HEADER)), "inside an archive"),
        ("[" * 100_000, "nested"),
        ("<ODM>" + "<a>" * 100, "64 levels"),
        ('<!DOCTYPE ODM [<!ENTITY a "1"><!ENTITY b "&a;&a;">]><ODM>&b;</ODM>', "entities"),
    ],
    ids=lambda value: repr(value[:24]) if isinstance(value, str) else "bytes",
)
def test_the_cause_is_named(data, cause):
    assert cause in refusal(data)


def test_among_several_files_the_bad_one_is_named():
    assert refusal(sample("plain.csv"), "[1").startswith("'file 2': ")


@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_a_bomb_is_refused_without_being_held(pack, monkeypatch):
    bomb = pack(b"0" * 2**25)
    monkeypatch.setattr(limits, "MAX_EXPANDED_BYTES", 2**24)
    tracemalloc.start()
    with pytest.raises(FileTooLarge, match="after decompression"):
        read(bomb)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**23


def test_too_many_rows():
    with pytest.raises(FileTooLarge, match="2,000,000 rows"):
        read(HEADER + "\n" * limits.MAX_ROWS)


def test_a_stray_far_cell_is_refused_before_the_sheet_is_built():
    book = openpyxl.load_workbook(io.BytesIO(BOOK))
    book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    with pytest.raises(FileTooLarge, match="cells in a workbook"):
        read(saved.getvalue())


@pytest.mark.parametrize("size", [100, 2000, 400_000, 400_001])
def test_a_cut_xpt_is_not_read_in_part(size):
    assert "cut short" in refusal(shared_file("exports/msg_vs.xpt").read_bytes()[:size])


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.sampled_from(FILES),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 40),
            st.binary(max_size=4) | st.sampled_from(b'",\n[{<-0').map(lambda byte: bytes([byte])),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_damage_never_raises_anything_else(data, edits):
    for where, length, patch in edits:
        start = int(where * len(data))
        data = data[:start] + patch + data[start + length :]
    with contextlib.suppress(UnreadableFile):
        assert all(visit.subject and abs(visit.time) < float("inf") for visit in read(data).visits)
