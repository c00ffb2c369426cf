"""One zip file that holds a study, in formats that need none of this software to read."""

import hashlib
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from typing import IO, Any

from pydantic_core import to_json
from sqlalchemy import Connection

from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.inspection.trail import csv_of
from app.store import audit, versions
from app.store.inspection import archive
from app.store.inspection.trail import Choice
from app.store.schema.tables import now
from app.store.studies import Study

CHECKSUMS = "SHA256SUMS"
TABLES = {
    "subjects": "Each subject's present name and site",
    "visits": "Each visit as it last stood, with what review ruled on it",
    "revisions": "Every state that a visit has had",
    "verdicts": "Every verdict, with the inputs, definition and model version that reproduce it",
    "alerts": "Each alert as it last stood",
    "alert_history": "Every step of every alert",
    "events": "The study's audit events as they were stored",
    "site_assessments": "Every assessment of every site",
    "country_assessments": "The last assessment of each country",
    "duplicates": "The pairs that were last listed as duplicates, by their `id` in subjects.jsonl",
    "jobs": "Refits, sweeps and site assessments, with their outcomes",
}
OTHER_FILES = {
    "manifest.json": "The study, when and by whom this was made, and whether the study was then locked",
    "trail.csv": "Who did what, when and why, with old and new values, sign-ins and grants",
    "definitions/N.json": "Each revision of the study's definition",
    "models/N.json": "Each model version's seed, data revision and diagnostics",
    "models/N.npz": "Its draws as NumPy arrays. The array `header` is JSON that names the others",
    CHECKSUMS: f"The SHA-256 of every other file. Check them with `sha256sum --check {CHECKSUMS}`",
}
README = """An archive of one study from visitscreen. Text is UTF-8, and times are UTC.
A .jsonl file holds one JSON object on each line.
The models hold latent classes, which may follow the treatment arms: keep them from blinded staff.

"""
_DIGEST_BYTES = 32  # a stored model is an npz file followed by its SHA-256


def export_archive(context: Context, caller: Caller, name: str) -> IO[bytes]:
    """A temporary file, for the caller to close. It shows the study at one moment, locked or not."""
    file, sums = tempfile.TemporaryFile(), []  # noqa: SIM115
    with (
        context.database.snapshot() as connection,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as zipped,
    ):
        study = open_study(connection, caller, name, "manage")
        for path, pieces in _files(connection, caller, study):
            sums.append(f"{_add(zipped, path, pieces)}  {path}\n")
        _add(zipped, CHECKSUMS, ["".join(sums).encode()])
    file.seek(0)
    digest = hashlib.file_digest(file, "sha256").hexdigest()
    with context.database.write() as connection:
        audit.record(connection, study.id, caller.key_id, "archive.downloaded", sha256=digest)
    return file


def _files(connection: Connection, caller: Caller, study: Study) -> Iterator[tuple[str, Iterable[bytes]]]:
    described = OTHER_FILES | {f"{table}.jsonl": text for table, text in TABLES.items()}
    yield (
        "README.txt",
        [README.encode(), *(f"{path}: {text}.\n".encode() for path, text in described.items())],
    )
    state = {"study": study.name, "locked_at": study.locked_at, "definition_revision": study.revision}
    made = {"created_at": now(), "by": caller.name, "visitscreen": version("visitscreen")}
    yield "manifest.json", _json(state | {"model_version": study.model_version} | made)
    yield "trail.csv", csv_of(connection, Choice(study))
    for row in archive.rows(connection, study.id, "definitions"):
        yield f"definitions/{row['revision']}.json", [row["definition"].encode()]
    for table in TABLES:
        rows = archive.rows(connection, study.id, table)
        yield f"{table}.jsonl", (to_json(row, inf_nan_mode="null") + b"\n" for row in rows)
    for row in archive.rows(connection, study.id, "models"):
        yield f"models/{row['version']}.json", _json(row)
        draws = versions.draws(connection, study.id, row["digest"])
        yield f"models/{row['version']}.npz", [draws[:-_DIGEST_BYTES]]


def _json(value: Any) -> list[bytes]:
    return [to_json(value, indent=2, inf_nan_mode="null")]


def _add(zipped: zipfile.ZipFile, path: str, pieces: Iterable[bytes]) -> str:
    """Gives the file's SHA-256."""
    digest, entry = hashlib.sha256(), zipfile.ZipInfo(path, now().timetuple()[:6])
    entry.compress_type = zipped.compression
    with zipped.open(entry, "w", force_zip64=True) as member:
        for piece in pieces:
            digest.update(piece)
            member.write(piece)
    return digest.hexdigest()
