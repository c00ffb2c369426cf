"""Noticing what has been deleted in REDCap, which tells of it only by leaving it out of an export."""

from collections.abc import Collection

from app.formats.mapping.assemble import UNTIMED
from app.records import Reading
from app.services.access.callers import Caller
from app.services.alerts.saving import REDCAP_KEY
from app.services.context import Context
from app.services.outbox.http import Failure
from app.services.studies.merging import Merger
from app.services.studies.removal import remove_visits
from app.store import subjects, verdicts
from app.store.studies import Study
from app.store.subjects import Visit

REDCAP = Caller(REDCAP_KEY, "REDCap", "screen")
FEW_RECORDS = 5


def vanished_records(context: Context, study: Study, present: Collection[str]) -> list[str]:
    """The subjects that came from REDCap and that it no longer lists."""
    with context.database.read() as connection:
        known = verdicts.subjects_screened_by(connection, study.id, REDCAP_KEY)
    gone = sorted(known.difference(present))
    if len(gone) > max(FEW_RECORDS, len(known) / 2):
        raise Failure(
            f"REDCap no longer lists {len(gone):,} of its {len(known):,} records, so none was removed. Check "
            "the token's project and data access group. If they were deleted, remove those subjects here."
        )
    return gone


def remove_deleted(context: Context, study: Study, record: str, reading: Reading) -> bool:
    """Remove the visits that came from this record and are not in it now. Says whether any ever did."""
    with context.database.read() as connection:
        subject = subjects.find(connection, study.id, record)
        ours = verdicts.visits_screened_by(connection, subject.id, REDCAP_KEY) if subject else set()

    def deleted(merger: Merger) -> list[Visit]:
        held = [merger.find(each.visit, each.time) for each in reading.visits]
        held += [merger.find(each.visit, each.time) for each in reading.cleared]
        return [visit for visit in merger.subject.visits if visit.number in ours and visit not in held]

    # A visit that has lost its date is left out of the reading, but is still there.
    if subject and not reading.skipped.get(UNTIMED) and deleted(Merger(subject)):
        remove_visits(context, REDCAP, study.name, record, "Deleted in REDCap", deleted)
    return bool(ours)
