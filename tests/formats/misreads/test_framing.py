"""What vendors put around their data is not read as data, and hides none."""

import pytest

from tests.formats.helpers import lines, odm, odm_event, read, weight, weights, workbook, zipped

HEADER, *ROWS = "subject,visit,weight", "P1,Baseline,70", "P1,Week 2,71"
DEFINE = (
    '<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3"><Study OID="S"><MetaDataVersion OID="M"/></Study></ODM>'
)
FRAMED = {
    "preamble": lines("Study:,Lean", "Site:,All", "Date:,2027-02-01", "Subjects:,1", "", HEADER, *ROWS),
    "labels first": lines("Participant,Name of visit,Body weight", HEADER, *ROWS),
    "labels second": lines(HEADER, "Subject identifier,Visit name,Body weight", *ROWS),
    "types": lines(HEADER, "char,char,num", *ROWS),
    "units": lines(f"{HEADER},note", ",,kg,if any", *(f"{row}," for row in ROWS)),
    "rule": lines(HEADER, "-------,-----,------", *ROWS),
    "pages": lines(HEADER, ROWS[0], "Page 1 of 2", f"\f{HEADER}", ROWS[1]),
    "end mark": lines(HEADER, *ROWS, "EOF"),
    "footer": lines(HEADER, *ROWS, "", "(2 rows affected)", "*** End of report ***"),
    "inactive": lines(f"{HEADER},RecordActive", f"{ROWS[0]},1", "P1,Week 2,17,0", f"{ROWS[1]},1"),
    "deleted": lines(f"{HEADER},Is Deleted", f"{ROWS[0]},No", f"{ROWS[1]},No", "P1,Week 4,99,Yes"),
    "a sheet each": workbook(
        **{
            "Baseline": [["subject", "weight"], ["P1", 70]],
            "Week 2": [["subject", "weight"], ["P1", 71], ["Total", 71]],
        }
    ),
    "a file each": zipped(
        baseline_csv=lines("subject,weight", "P1,70"), week2_csv=lines("subject,weight", "P1,71")
    ),
    "headings": workbook(Data=[["", "Baseline", "Week 2"], ["subject", "weight", "weight"], ["P1", 70, 71]]),
    "a prefix each": lines(
        "subject,scr_date,scr_weight,end_date,end_weight", "P1,2027-01-04,70,2027-01-18,71"
    ),
    "a zip with more": zipped(
        vs_csv=lines(HEADER, *ROWS),
        define_xml=DEFINE,
        guide_pdf=b"%PDF-1.7",
        readme_txt="Subject, site and visit are coded\nEnjoy",
        notes_txt="Export of 1 May, with notes\nNone",
        formats_sas="proc format; run;",
        logo_png=b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\x01",
        manifest_json='{"files": 1}',
    ),
}


@pytest.mark.parametrize("file", FRAMED.values(), ids=FRAMED)
def test_the_frame_makes_no_difference(file):
    assert weights(read(file, endpoints=weight())) == [("P1", 0, 70), ("P1", 2, 71)]


def test_a_folder_inside_another_is_no_repeat():
    events = odm_event("BL", 'StudyEventRepeatKey="BL[1]"', weight=70)
    events += odm_event("M6", 'StudyEventRepeatKey="YEAR1[1]/HALF1[1]/M6[1]"', weight=71)
    reading = read(odm(events), endpoints=weight(), visits={"BL": 0, "M6": 26})
    assert [(visit.visit, visit.time) for visit in reading.visits] == [("BL", 0), ("M6", 26)]
