"""The worker's side of a connection: finding changed records, then pulling, screening and writing back."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import takewhile

from app.fields import is_name
from app.records import Reading
from app.services.outbox.holds import Lane
from app.services.outbox.http import Failure, Outage
from app.services.outbox.redcap import fingerprints
from app.services.outbox.redcap.client import Client, Rows
from app.services.outbox.redcap.connection import Options
from app.services.outbox.redcap.deletions import remove_deleted, vanished_records
from app.services.outbox.redcap.project import Project, check_exported, check_timed
from app.services.outbox.redcap.record_screening import screen_record
from app.services.outbox.redcap.write_back import write_back
from app.store import outbox, studies
from app.store.engine.database import Row
from app.store.schema.tables import now

QUEUED_AT_ONCE = 500
# An export of ids may leave out a repeating form's instances, so only reading a record shows one to be gone.
READ_ALL_EVERY = timedelta(days=1)


def deliver(lane: Lane, due: Sequence[Row]) -> None:
    """Do the first entry that is due, with any that can share its export."""
    first, sync = due[0], _Sync(lane)
    if first.kind == "redcap.pull":
        sync.pull(first)
        return
    # A record that failed goes alone, in case it was the cause, and a form save waits for no routine work.
    alike = takewhile(
        lambda each: (each.kind, each.urgent, each.failures) == (first.kind, first.urgent, 0), due
    )
    sync.records(list(alike) or [first])


class _Sync:
    def __init__(self, lane: Lane) -> None:
        self._lane, self._context = lane, lane.context
        self._client = Client(lane.context, lane.destination, before_call=lane.hold)
        self._options = Options(**lane.destination.options)
        with lane.context.database.read() as connection:
            self._study = studies.get(connection, lane.destination.study_id)

    def pull(self, entry: Row) -> None:
        """Queue the records that changed since the last pull, or all of them daily and under new settings."""
        lane, every = self._lane, timedelta(minutes=self._options.pull_minutes)
        with lane.attempt([entry], every):
            state, began = lane.destination.state, now()
            current = state.get("definition_revision") == self._study.revision
            read_all_at = state.get("read_all_at") if current else None
            is_full = not read_all_at or began - datetime.fromisoformat(read_all_at) >= READ_ALL_EVERY
            project = self._project(afresh=True)
            rows = self._client.row_counts(project.id_field)
            ids = list(rows)
            if not is_full:
                ids = self._changed(project, datetime.fromisoformat(state["pulled_at"]))
                # A deletion may not count as a change.
                ids += [record for record, had in state["rows"].items() if 0 < rows[record] < had]
            ids = list(filter(is_name, dict.fromkeys(ids)))
            self._queue(ids)
            lane.remember(
                pulled_at=began.isoformat(),
                read_all_at=began.isoformat() if is_full else read_all_at,
                definition_revision=self._study.revision,
                rows={record: count for record, count in rows.items() if count > 1 and is_name(record)},
            )
            self._queue(vanished_records(self._context, self._study, rows))
            lane.succeed(entry, every)

    def _changed(self, project: Project, since: datetime) -> list[str]:
        """For hours, REDCap also lists what we wrote to. One export shows which are as we left them."""
        ids = self._client.record_ids(project.id_field, since)
        settled = fingerprints.settled_records(self._context, self._study) if ids else {}
        if settled.keys().isdisjoint(ids):
            return ids
        try:
            exported = self._client.changed_records(since, project.id_field, self._fields(project))
        except Failure as failure:
            if isinstance(failure, Outage) and failure.retry_after:
                raise
            return ids  # It may be too much for one export, while a few records at a time are not.
        prints = {record: fingerprints.fingerprint(self._study, rows) for record, rows in exported.items()}
        return [record for record in ids if record not in settled or settled[record] != prints.get(record)]

    def _fields(self, project: Project) -> list[str]:
        written = [field for field in self._options.written_fields if field in project.forms]
        return [*project.fields_to_read(self._study.definition), *written]

    def _queue(self, ids: list[str]) -> None:
        for start in range(0, len(ids), QUEUED_AT_ONCE):
            with self._context.database.write() as connection:
                batch = ids[start : start + QUEUED_AT_ONCE]
                outbox.repeat(connection, self._lane.destination.id, "redcap.record", batch)

    def records(self, entries: Sequence[Row]) -> None:
        lane = self._lane
        with lane.attempt(entries):
            project = self._project(afresh=any(entry.last_error for entry in entries))
            fields = self._fields(project)
            exported = self._client.records([entry.about for entry in entries], project.id_field, fields)
            for entry in takewhile(lambda _: not lane.paused, entries):
                with lane.attempt([entry]):
                    lane.hold()
                    self._record(project, entry.about, rows := exported.get(entry.about, []), fields)
                    lane.succeed(
                        entry, payload={fingerprints.KEY: fingerprints.fingerprint(self._study, rows)}
                    )

    def _record(self, project: Project, record: str, rows: Rows, fields: list[str]) -> None:
        if not rows:
            if remove_deleted(self._context, self._study, record, Reading("REDCap", [])):
                return
            raise Failure("REDCap has no such record, or the token's user may not see it.")
        # Without its date or a filter's field, a visit would be stored wrongly.
        check_exported(rows, fields)
        reading = project.read(rows, self._study.definition)
        judged = screen_record(self._context, self._study, reading, record)
        for field in self._options.written_fields:
            project.check_writable(field, self._study.definition)
        if self._options.written_fields:
            write_back(self._client, project, self._options, rows, judged)
        check_timed(reading)

    def _project(self, afresh: bool) -> Project:
        if afresh or "project" not in self._lane.destination.state:
            self._lane.remember(project=Project.fetch(self._client).model_dump())
        return Project(**self._lane.destination.state["project"])
