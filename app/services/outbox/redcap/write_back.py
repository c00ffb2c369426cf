"""Bringing a record's verdict fields in line with its verdicts.

What to write comes from comparing the two, never from a queue. So a retry cannot bring back an old verdict,
and a field that a late write or an open form has overwritten is put right when the record is next read.
"""

from collections.abc import Sequence
from typing import get_args

from app.records import VisitRecord
from app.services.outbox.http import Failure
from app.services.outbox.redcap.client import Client, Rejected, Rows
from app.services.outbox.redcap.connection import Options
from app.services.outbox.redcap.project import Project
from app.services.screening.judgement import Judgement

INSTRUMENT = "redcap_repeat_instrument"
ROW_KEYS = ("redcap_event_name", INSTRUMENT, "redcap_repeat_instance")
VERDICTS = get_args(Judgement.model_fields["verdict"].annotation)


def verdict_rows(visit: VisitRecord, rows: Rows, project: Project, options: Options) -> list[int]:
    """The positions of the visit's rows that have the verdict field. A repeating form has rows of its own."""
    positions = [number - 1 for number in visit.rows]
    for instrument in (project.forms[options.written_fields[0]], ""):
        if found := [at for at in positions if (rows[at].get(INSTRUMENT) or "") == instrument]:
            return found
    raise Failure(
        f"The values are on the repeating form {rows[positions[0]][INSTRUMENT]!r}, "
        f"so {options.verdict_field!r} must be on it too."
    )


def write_back(
    client: Client,
    project: Project,
    options: Options,
    rows: Rows,
    judged: Sequence[tuple[VisitRecord, Judgement]],
) -> None:
    """`rows` are left as REDCap then has them."""
    fields = options.written_fields
    # A verdict on a row that no longer has values is taken away.
    wanted = {at: ("", "") for at, row in enumerate(rows) if row.get(fields[0]) in VERDICTS}
    for visit, judgement in judged:
        for at in verdict_rows(visit, rows, project, options):
            wanted[at] = (judgement.verdict, judgement.message)
    changes = []
    for at, texts in wanted.items():
        row = rows[at]
        if differing := {
            name: text for name, text in zip(fields, texts, strict=False) if row.get(name) != text
        }:
            changes.append(
                {key: row[key] for key in (project.id_field, *ROW_KEYS) if row.get(key)} | differing
            )
            row.update(differing)
    if changes:
        _write(client, changes)


def _write(client: Client, changes: Rows) -> None:
    try:
        client.write(changes)
    except Rejected:
        if len(changes) == 1:
            raise
        # An import is all or nothing, and one locked form must not keep the verdicts from the others.
        rejections = []
        for change in changes:
            try:
                client.write([change])
            except Rejected as rejection:
                rejections.append(rejection)
        if rejections:
            raise rejections[0] from None
