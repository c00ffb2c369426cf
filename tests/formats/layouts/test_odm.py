"""ODM transactions and vendor quirks."""

import pytest

from app.records import Clearing
from tests.formats.helpers import content, course, read, refusal

VISITS = {"V1": 0, "V2": 4}
BOTH = ("easi", "weight")
METADATA = """<Study OID="S"><MetaDataVersion><FormDef OID="F"><ItemGroupRef ItemGroupOID="G"/></FormDef>
<ItemGroupDef OID="G"><ItemRef ItemOID="I.1"/></ItemGroupDef><ItemDef OID="I.1" Name="EASI"/>
</MetaDataVersion></Study>"""
REMOVE = 'TransactionType="Remove"'


def odm(*subjects, kind="Transactional", metadata=""):
    return f"""<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3" xmlns:v="urn:vendor" FileType="{kind}">
    {metadata}<ClinicalData StudyOID="S_01">{"".join(subjects)}</ClinicalData></ODM>"""


def entry(items="", visit="V1", subject="", event="", form=""):
    inside = f"""<FormData FormOID="F" {form}><ItemGroupData ItemGroupOID="G">{items}
    </ItemGroupData></FormData>"""
    if visit:
        inside = f'<StudyEventData StudyEventOID="{visit}" {event}>{inside}</StudyEventData>'
    return f'<SubjectData SubjectKey="1" {subject}>{inside}</SubjectData>'


def item(value, oid="easi", more=""):
    return f'<ItemData ItemOID="{oid}" Value="{value}" {more}/>'


def test_updates_apply_in_order_and_leave_other_values():
    file = odm(
        entry(item(20) + item(70, "weight"), subject='TransactionType="Insert"'),
        entry(item(22), subject='TransactionType="Update"'),
        entry(item(99), subject='TransactionType="Context"'),
        entry('<ItemData ItemOID="easi"><v:Query Value="Check"/></ItemData>'),
    )
    assert content(read(file, visits=VISITS)) == [("1", None, 0, {"easi": 22, "weight": 70})]


@pytest.mark.parametrize("change", [item(20, more=REMOVE), '<ItemData ItemOID="easi" IsNull="Yes"/>'])
def test_removing_an_item_clears_it(change):
    reading = read(odm(entry(item(20) + item(70, "weight")), entry(change)), visits=VISITS)
    assert reading.visits[0].values == {"easi": None, "weight": 70}


@pytest.mark.parametrize(
    ("removal", "metadata", "cleared"),
    [
        ({"subject": REMOVE}, "", Clearing("1", BOTH)),
        ({"event": REMOVE}, "", Clearing("1", BOTH, "V1")),
        ({"form": REMOVE}, METADATA, Clearing("1", ("easi",), "V1")),
    ],
)
def test_a_removal_reaches_values_from_earlier_files(removal, metadata, cleared):
    reading = read(odm(entry(**removal), metadata=metadata))
    assert (reading.visits, reading.cleared) == ([], [cleared])


def test_a_removed_form_of_unknown_content_is_reported():
    reading = read(odm(entry(form=REMOVE)))
    assert not reading.cleared and "removes 'F'" in reading.notes[0]


def test_what_is_entered_again_after_a_removal_stands():
    file = odm(entry(item(20) + item(70, "weight")), entry(event=REMOVE), entry(item(21)))
    assert read(file, visits=VISITS).visits[0].values == {"easi": 21, "weight": None}


def test_openclinica_ids_sites_dates_and_removed_events():
    subject = 'v:StudySubjectID=" 01-007"'
    file = odm(
        entry(item(20), "A", subject, 'v:StartDate="2026-01-01"'),
        entry(item(15), "B", subject, 'v:StartDate="2026-01-15 10:00:00.0"'),
        entry(item(99), "C", subject, 'v:StartDate="2026-02-01" v:Status="removed"'),
        kind="Snapshot",
    )
    assert content(read(file)) == [("01-007", "S_01", 0, {"easi": 20}), ("01-007", "S_01", 2, {"easi": 15})]


def test_redcap_repeating_forms_without_events():
    forms = [
        entry(item(date, "skin_date") + item(value), None, form=f'FormRepeatKey="{number}"')
        for number, date, value in ((1, "2026-01-01", "20,5"), (2, "2026-01-29", 12))
    ]
    assert course(read(odm(*forms, kind="Snapshot"))) == [("F #1", 0, 20.5), ("F #2", 4, 12)]
    removal = entry(visit=None, form=f'FormRepeatKey="2" {REMOVE}')
    assert read(odm(removal, metadata=METADATA)).cleared == [Clearing("1", ("easi",), "F #2")]


def test_a_snapshot_with_two_values_or_two_units_is_refused():
    assert "two different values" in refusal(odm(entry(item(1)), entry(item(2)), kind="Snapshot"))
    units = [entry(item(1, more=f'MeasurementUnitOID="{unit}"'), unit) for unit in ("KG", "LB")]
    assert "'LB' here but in 'KG'" in refusal(odm(*units))


def test_an_unknown_source_lists_the_items():
    assert "'VS.PULSE'" in refusal(odm(entry(item(60, "VS.PULSE"))))
