"""The tables behind calls to other systems."""

from sqlalchemy import JSON, Boolean, Column, Double, Index, Integer, Table, Text, UniqueConstraint

from app.store.schema.tables import Serial, UtcTime, metadata, required, study_id, unique_where

destinations = Table(
    "destinations",
    metadata,
    Column("id", Text, primary_key=True),
    study_id(),
    required("kind", Text),  # redcap or webhook
    required("url", Text),
    required("secret", Text),  # REDCap's token, or the key that signs webhooks; encrypted where a key is set
    required("options", JSON),
    Column("trigger_digest", Text),
    required("revision", Integer),
    required("state", JSON),  # what the worker has learnt; a change of settings empties it
    required("outages", Integer),  # in a row
    required("paused_until", UtcTime),
    Column("holder", Text),
    required("held_until", UtcTime),
    required("created_at", UtcTime),
    unique_where("one_redcap_per_study", ["study_id"], "kind = 'redcap'"),
    Index("destinations_by_study", "study_id", "kind"),
)

outbox = Table(
    "outbox",
    metadata,
    Column("id", Serial, primary_key=True),
    # No foreign key: removing a webhook must not fail a screen that is announcing to it.
    required("destination_id", Text),
    required("kind", Text),
    required("about", Text),  # a REDCap record, or the id of a piece of news
    required("payload", JSON),
    required("status", Text),
    required("urgent", Boolean),
    required("version", Integer),  # raised when asked for again, so that an attempt under way cannot end it
    required("failures", Integer),  # in a row
    Column("last_error", Text),
    required("queued_at", UtcTime),
    required("next_attempt_at", UtcTime),
    Column("succeeded_at", UtcTime),
    UniqueConstraint("destination_id", "kind", "about"),
    Index("outbox_due", "destination_id", "status", "next_attempt_at"),
)

call_slots = Table(
    "call_slots",
    metadata,
    Column("host", Text, primary_key=True),
    required("last_slot", Double),  # seconds since the epoch
)
