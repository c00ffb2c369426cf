"""A load in two steps: preview, then confirm.

What waits in between is the visits that were read, never the file, whose other columns must not be stored.
"""

import zlib
from collections.abc import Sequence
from datetime import timedelta

from pydantic import TypeAdapter

from app.records import Reading
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Conflict, NotFound
from app.services.studies.loads import LoadResult, files_read, load_reading
from app.store import console
from app.store.schema.tables import new_id, now

STAGED_FOR = timedelta(hours=1)
_READING = TypeAdapter(Reading)


def stage_files(
    context: Context, caller: Caller, name: str, files: Sequence[tuple[str, bytes]]
) -> tuple[LoadResult, str | None]:
    """The preview, and the id that confirms it. There is no id when nothing would change."""
    with files_read(context, caller, name, files) as (study, reading):
        preview = load_reading(context, caller, study, reading, preview=True)
        if not (preview.stored or preview.missing):
            return preview, None
        staged_id, packed = new_id(), zlib.compress(_READING.dump_json(reading), level=1)
    with context.database.write() as connection:
        console.add_staged(
            connection,
            id=staged_id,
            study_id=study.id,
            key_id=caller.key_id,
            definition_revision=study.revision,
            expires_at=now() + STAGED_FOR,
            reading=packed,
        )
    return preview, staged_id


def confirm_staged(
    context: Context, caller: Caller, name: str, staged_id: str, *, remove_missing: int = 0
) -> LoadResult:
    """`remove_missing` is how many missing visits the preview showed, if they are to be removed."""
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
        staged = console.find_staged(connection, staged_id, study.id, caller.key_id)
    if staged is None:
        raise NotFound("This upload was already stored or discarded, or has expired. Upload the file again.")
    if staged.definition_revision != study.revision:
        raise Conflict("The study's definition changed after this preview. Upload the file again.")
    reading = _READING.validate_json(zlib.decompress(staged.reading))
    if (
        remove_missing
        and load_reading(context, caller, study, reading, preview=True).missing != remove_missing
    ):
        raise Conflict("The visits that this file lacks have changed since its preview. Upload it again.")
    result = load_reading(context, caller, study, reading, remove_missing=bool(remove_missing))
    discard_staged(context, caller, name, staged_id)
    return result


def discard_staged(context: Context, caller: Caller, name: str, staged_id: str) -> None:
    with context.database.write() as connection:
        study = open_study(connection, caller, name, "manage")
        console.remove_staged(connection, staged_id, study.id, caller.key_id)
