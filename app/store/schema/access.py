"""The tables of people and their grants, and of whom each audit event concerns."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, ForeignKey, Index, Table, Text, UniqueConstraint

from app.store.schema.tables import Serial, UtcTime, metadata, required

people = Table(
    "people",
    metadata,
    Column("id", Text, primary_key=True),  # recorded wherever a key's id would be
    required("issuer", Text),
    required("account", Text),  # the provider's `sub`
    # The rest is as of their latest sign-in.
    required("name", Text),
    Column("email", Text),
    required("email_verified", Boolean),
    required("groups", JSON),
    required("seen_at", UtcTime),
    UniqueConstraint("issuer", "account"),
)

# So that a new name at the provider does not rewrite the trail.
person_names = Table(
    "person_names",
    metadata,
    Column("person_id", Text, ForeignKey("people.id"), primary_key=True),
    Column("since", UtcTime, primary_key=True),
    required("name", Text),
)

grants = Table(
    "grants",
    metadata,
    Column("id", Text, primary_key=True),
    required("kind", Text),  # person, email or group
    required("grantee", Text),
    required("role", Text),
    required("studies", JSON),
    Column("sites", JSON(none_as_null=True)),
    required("created_at", UtcTime),
    Column("revoked_at", UtcTime),
)

# Each row sets one of the three. `study` is for sign-ins, keys and grants, which belong to no one study.
event_scopes = Table(
    "event_scopes",
    metadata,
    Column("id", Serial, primary_key=True),
    required("event_id", BigInteger, ForeignKey("events.id")),
    Column("subject_id", BigInteger),
    Column("site", Text),
    Column("study", Text),
    Index("scopes_by_event", "event_id"),
    Index("scopes_by_subject", "subject_id"),
    Index("scopes_by_study", "study"),
)
