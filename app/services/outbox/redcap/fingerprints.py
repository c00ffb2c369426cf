"""Telling a record that someone changed from one that only our own write-back marked as changed."""

import hashlib
import json

from app.services.context import Context
from app.services.outbox.redcap.client import Rows
from app.store import outbox
from app.store.studies import Study

KEY = "fingerprint"  # in the payload of a record's delivery
_EVERY = 2**31 - 1


def fingerprint(study: Study, rows: Rows) -> str:
    """Equal for a record that would be screened and written to in the same way."""
    filled = sorted(sorted((name, str(cell)) for name, cell in row.items() if cell != "") for row in rows)
    text = json.dumps([study.revision, bool(study.model_version), filled])
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def settled_records(context: Context, study: Study) -> dict[str, str]:
    """The fingerprint that each record had when it was last brought up to date."""
    with context.database.read() as connection:
        done, _ = outbox.search(
            connection, study.id, _EVERY, 0, status="done", kind="redcap.record", about=None
        )
    return {entry.about: entry.payload[KEY] for entry in done if KEY in entry.payload}
