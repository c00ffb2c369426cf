"""Ranges, steps and codes come from what a file or its dictionary states."""

import pandas as pd
import pyreadstat
import pytest

from app.formats.proposal.exclusions import IDENTIFIER
from app.records import UnreadableFile
from tests.formats.helpers import lines, odm, odm_event, read
from tests.formats.proposal.helpers import limits, noise, proposed, reasons, table, visits

DICTIONARY = lines(
    "Variable / Field Name,Form Name,Field Type,Field Label,"
    '"Choices, Calculations, OR Slider Labels",Text Validation Type OR Show Slider Number,'
    "Text Validation Min,Text Validation Max,Identifier?",
    "subject,f,text,Record ID,,,,,",
    "weight,f,text,Body <b>weight</b> (kg),,number_2dp,30,250,",
    'itch,f,radio,Itch,"0, None | 1, Mild | 2, Moderate | 3, Severe | 9, Not done",,,,',
    "pain,f,slider,Pain,None | Worst,number,,,",
    "pulse,f,text,Pulse,,integer,60,80,",
    "room,f,text,Room,,integer,,,y",
)
GRADES = ("None", "Mild", "Moderate", "Not done")


@pytest.mark.parametrize("grades", [(0, 1, 2, 9), GRADES], ids=["raw", "labelled"])
def test_redcaps_data_dictionary(grades):
    data = table(
        itch=lambda v: v["rng"].choice(grades), pain=noise(20, 60), pulse=noise(50, 110), room=noise(1, 30)
    )
    proposal = proposed(data, DICTIONARY)
    assert limits(proposal) == {
        "weight": (30, 250, 0.01),
        "itch": (0, 3, 1),
        "pain": (0, 100, 1),
        "pulse": (None, None, 1),
    }
    assert proposal.definition.endpoints[0].label == "Body weight"
    assert (proposal.endpoints[1].lowest, proposal.endpoints[1].highest) == (0, 2)
    assert reasons(proposal) == {"room": IDENTIFIER}
    assert any("range of pulse in the data dictionary was not taken" in note for note in proposal.notes)


def test_a_dictionary_alone_is_no_data_and_does_not_trouble_a_load():
    with pytest.raises(UnreadableFile, match="dictionary, with no subjects' data"):
        proposed(DICTIONARY)
    assert len(read(table(), DICTIONARY).visits) == 48


def item(oid, *checks, name=None, more=""):
    limits = "".join(
        f'<RangeCheck Comparator="{comparator}" SoftHard="{kind}">'
        f"<CheckValue>{limit}</CheckValue></RangeCheck>"
        for comparator, kind, limit in checks
    )
    kind = 'DataType="float" SignificantDigits="1"'
    return f'<ItemDef OID="{oid}" Name="{name or oid}" {kind}>{limits}{more}</ItemDef>'


def test_odms_metadata():
    metadata = item(
        "I.1", ("GE", "Soft", 50), ("GE", "Hard", 20), ("LE", "Hard", 300), ("LE", "Soft", 120), name="wt"
    )
    metadata += item("hr", ("LE", "Soft", 100))
    events = odm_event("Baseline", **{"I.1": 70, "hr": 80}) + odm_event("Week 2", **{"I.1": 700, "hr": 104})
    assert limits(proposed(odm(events, metadata=metadata))) == {"wt": (20, 300, 0.1), "hr": (None, None, 0.1)}


def test_a_define_xml():
    def clause(code):
        return (
            f'<ItemRef ItemOID="IT.{code}"><WhereClauseRef WhereClauseOID="WC.{code}"/></ItemRef>'
            f'<WhereClauseDef OID="WC.{code}"><RangeCheck ItemOID="IT.CD" Comparator="EQ">'
            f"<CheckValue>{code}</CheckValue></RangeCheck></WhereClauseDef>"
        )

    grades = "".join(f'<EnumeratedItem CodedValue="{grade}"/>' for grade in range(1, 8))
    define = (
        f'<ODM><Study OID="S">{clause("CGI")}{clause("TOT")}{item("IT.CD", name="PARAMCD")}'
        + item("IT.CGI", name="AVAL", more='<CodeListRef CodeListOID="CL"/>').replace("float", "integer")
        + item("IT.TOT", ("GE", "Hard", 0), ("LE", "Hard", 70), name="AVAL")
        + f'<CodeList OID="CL">{grades}</CodeList></Study></ODM>'
    )
    data = table(
        (),
        [{"PARAMCD": "CGI"}, {"PARAMCD": "TOT"}],
        USUBJID=lambda v: v["subject"],
        ADY=lambda v: v["week"] + 1,
        AVAL=noise(2, 5),
    )
    assert limits(proposed(data, define)) == {"cgi": (1, 7, 1), "tot": (0, 70, 0.1)}


def test_value_labels_and_a_range_in_a_label(tmp_path):
    rows = [(v["subject"], v["week"], noise(1, 3)(v), noise(2, 6)(v), noise(2, 6)(v)) for v in visits()]
    pyreadstat.write_sav(
        pd.DataFrame(rows, columns=["subject", "week", "grade", "nrs", "anchored"]),
        str(tmp_path / "file"),
        column_labels={"nrs": "Pain (0-10)"},
        variable_value_labels={"grade": dict(enumerate("abcde")), "anchored": {0: "Best", 5: "Middling"}},
    )
    found = limits(proposed((tmp_path / "file").read_bytes()))
    assert found == {"grade": (0, 4, 1), "nrs": (0, 10, 1), "anchored": (None, None, 1)}
