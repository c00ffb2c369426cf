"""The console's short-lived state. It is in the database so that any API process can take the next click."""

from sqlalchemy import Column, ForeignKey, Integer, LargeBinary, Table, Text

from app.store.schema.tables import UtcTime, metadata, required, study_id

sessions = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("key_id", Text, ForeignKey("keys.id")),
    required("expires_at", UtcTime),
    Column("person_id", Text),  # in place of a key
)

staged_loads = Table(
    "staged_loads",
    metadata,
    Column("id", Text, primary_key=True),
    study_id(),
    required("key_id", Text),
    required("definition_revision", Integer),
    required("expires_at", UtcTime),
    required("reading", LargeBinary),
)
