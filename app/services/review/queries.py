"""Alerts as a query list. Sites read it, so it holds no expected value, hint or class."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from app.services.access.callers import Caller, open_study
from app.services.alerts.rulings import message_of, suspects_of
from app.services.context import Context
from app.services.review.alerts import AlertChoice
from app.services.screening.wording import number, visit_title
from app.services.spreadsheets import ENCODING, inert
from app.store import alerts, audit
from app.store.engine.database import Row
from app.store.schema.tables import new_id, now
from app.store.studies import Study

ODM_NAMESPACE = "http://www.cdisc.org/ns/odm/v1.3"
COLUMNS = ("alert_id", "study", "site", "subject", "visit", "time", "endpoints", "query", "opened_at")

_NOT_XML = re.compile("[\ufffe\uffff]")  # names may hold these, and XML cannot


class QueryFilter(AlertChoice):
    format: Literal["csv", "odm"] = "csv"


def export_queries(context: Context, caller: Caller, name: str, wanted: QueryFilter) -> bytes:
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "read")
        rows = alerts.every(connection, study.id, sites=study.sites, **wanted.conditions())
    with context.database.write() as connection:
        chosen = wanted.model_dump(exclude={"format"}, exclude_none=True)
        said = {"format": wanted.format, "filter": chosen, "rows": len(rows)}
        audit.record(connection, study.id, caller.key_id, "queries.downloaded", **said)
    return _as_csv(study, rows) if wanted.format == "csv" else _as_odm(study, rows)


def _as_csv(study: Study, rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        place = (study.name, row.site, row.subject, row.visit)
        concerns = alerts.concerns_of(row)
        finding = (", ".join(suspects_of(concerns)), message_of(concerns))
        opened = row.opened_at.isoformat(timespec="seconds")
        writer.writerow([row.id, *map(inert, place), number(row.time), *map(inert, finding), opened])
    return text.getvalue().encode(ENCODING)


def _as_odm(study: Study, rows: Sequence[Row]) -> bytes:
    """Each query annotates its visit. The rest is `Context`, so importing the file changes no value."""
    root = Element(
        "ODM",
        xmlns=ODM_NAMESPACE,
        ODMVersion="1.3.2",
        FileType="Transactional",
        FileOID=new_id(),
        CreationDateTime=now().isoformat(timespec="seconds"),
        SourceSystem="visitscreen",
    )
    data = SubElement(root, "ClinicalData", StudyOID=study.name, MetaDataVersionOID=str(study.revision))
    by_subject = defaultdict(list)
    for row in rows:
        by_subject[row.subject, row.site].append(row)
    for (name, site), queries in by_subject.items():
        subject = SubElement(data, "SubjectData", SubjectKey=name, TransactionType="Context")
        if site:
            SubElement(subject, "SiteRef", LocationOID=site)
        for row in queries:
            title = visit_title(row.visit, row.time, study.definition.time_unit)
            visit = SubElement(subject, "StudyEventData", StudyEventOID=title, TransactionType="Context")
            note = SubElement(visit, "Annotation", SeqNum="1", TransactionType="Upsert", ID=f"alert-{row.id}")
            SubElement(note, "Comment", SponsorOrSite="Sponsor").text = message_of(alerts.concerns_of(row))
    indent(root)
    document = _NOT_XML.sub("\ufffd", tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{document}\n'.encode()
