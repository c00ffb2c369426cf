"""Values are converted by `unit_factors` or refused, wherever the file keeps their unit."""

import io

import openpyxl
import pytest

from tests.formats.helpers import lines, odm, odm_event, read, refusal, weight, weights, workbook
from tests.support.api import ok

IN_KG = weight(unit="kg", unit_factors={"lb": 0.5})
UNITS = '<MeasurementUnit OID="U1" Name="kg"/><MeasurementUnit OID="U2" Name="lb"/>'


def formatted(*cells):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=[["subject", "week", "weight"]])))
    for week, (value, shown) in enumerate(cells):
        book.active.append(["P1", week, value])
        book.active.cell(week + 2, 3).number_format = shown
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def with_unit(event, oid):
    return event.replace('"/>', f'"><MeasurementUnitRef MeasurementUnitOID="{oid}"/></ItemData>')


MIXED = {
    "beside": [lines("subject,week,weight,weight_unit", "P1,0,70,kg", "P1,1,142,lb")],
    "plainly named": [lines("subject,week,weight,Units,easi", "P1,0,70,KG,3", "P1,1,142,lbs,2")],
    "oddly named": [lines("subject,week,weight,Measured in,sex", "P1,0,70,kg,M", "P1,1,142,lb,M")],
    "before": [lines("subject,week,unit,weight,easi", "P1,0,kg,70,3", "P1,1,lb,142,2")],
    "long": [lines("subject,week,test,result,unit", "P1,0,weight,70,kg", "P1,1,weight,142,lb")],
    "sdtm": [lines("USUBJID,VSTESTCD,VSORRES,VSORRESU,VSDY", "P1,WEIGHT,70,kg,1", "P1,WEIGHT,142,LB,8")],
    "an item": [
        lines(
            "subject,week,item,value",
            *("P1,0,weight,70", "P1,0,weight_unit,kg", "P1,1,weight_unit,lb", "P1,1,weight,142"),
        )
    ],
    "headers": [lines("subject,week,Weight (kg)", "P1,0,70"), lines("subject,week,Weight [lb]", "P1,1,142")],
    "rows": [
        lines("subject,week,weight", ",,kg", "P1,0,70"),
        lines("subject,week,weight", ",,(lb)", "P1,1,142"),
    ],
    "cells": [lines("subject,week,weight", "P1,0,70 kg", "P1,1,142 lb")],
    "formats": [formatted((70, '0.0" kg"'), (142, '0" lb"'))],
    "odm items": [
        odm(
            odm_event("Baseline", weight=70, weight_unit="kg")
            + odm_event("Week 1", weight=142, weight_unit="lb")
        )
    ],
    "odm references": [
        odm(
            with_unit(odm_event("Baseline", weight=70), "U1")
            + with_unit(odm_event("Week 1", weight=142), "U2"),
            metadata=UNITS,
        )
    ],
}


@pytest.mark.parametrize("files", MIXED.values(), ids=MIXED)
def test_two_units_are_converted_or_refused(files):
    assert weights(read(*files, endpoints=IN_KG)) == [("P1", 0, 70), ("P1", 1, 71)]
    assert "`unit_factors`" in refusal(*files, endpoints=weight())
    assert "'lb" in refusal(*files, endpoints=weight(unit="kg")).lower()


def test_a_value_with_no_unit_among_two_is_refused():
    file = lines("subject,week,weight,weight_unit", "P1,0,70,kg", "P1,1,142,lb", "P1,2,100,")
    assert "row 4: weight has no unit" in refusal(file, endpoints=IN_KG)


def test_a_percentage_is_read_on_the_endpoints_scale():
    book = formatted((0.35, "0%"), ("0,125", "0.0%"))
    assert [value for *_, value in weights(read(book, endpoints=weight(max=100)))] == [35, 12.5]
    assert [value for *_, value in weights(read(book, endpoints=weight(max=1)))] == [0.35, 0.125]
    assert "percentage" in refusal(book, endpoints=weight())


def test_a_time_in_another_unit_is_converted():
    file = lines("subject,time,weight", ",days,kg", "P1,0,70", "P1,14,71")
    assert weights(read(file, endpoints=weight())) == [("P1", 0, 70), ("P1", 2, 71)]


def test_a_later_load_cannot_change_the_unit(client):
    ok(client.put("/studies/W", json={"time_unit": "week", "endpoints": weight()}))
    ok(client.post("/studies/W/visits", content=lines("subject,week,Weight (kg)", "P1,0,70")))
    reply = client.post("/studies/W/visits", content=lines("subject,week,Weight (lb)", "P1,1,142"))
    assert reply.status_code == 422 and "earlier files stored it in 'kg'" in reply.text


def test_a_forms_fields_are_converted_too(client):
    ok(client.put("/studies/W", json={"time_unit": "week", "endpoints": IN_KG}))

    def screen(**fields):
        return client.post("/screen", json={"study": "W", "subject": "P1", "time": 0, "fields": fields})

    assert ok(screen(weight="142", weight_unit="lb"))["endpoints"]["weight"]["value"] == 71
    assert ok(screen(weight="140 lbs"))["endpoints"]["weight"]["value"] == 70
    assert "'st'" in screen(weight=11, weight_unit="st").json()["detail"]
