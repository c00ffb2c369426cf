"""People and their grants, keys with sites and an expiry, locked studies, and whom each event concerns."""

from urllib.parse import urlsplit

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

TIME = sa.DateTime(timezone=True)
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    op.add_column("keys", sa.Column("sites", JSON))
    op.add_column("keys", sa.Column("expires_at", TIME))
    op.add_column("studies", sa.Column("locked_at", TIME))
    create_people()
    with op.batch_alter_table("sessions") as sessions:
        sessions.alter_column("key_id", existing_type=sa.Text(), nullable=True)
        sessions.add_column(sa.Column("person_id", sa.Text()))
    create_scopes()
    for table in ("person_names", "event_scopes"):
        make_append_only(table)
    connection, schema = op.get_bind(), sa.MetaData()
    schema.reflect(connection)
    scope_events(connection, schema)
    note_origins(connection, schema.tables["destinations"])


def texts(*names: str) -> list[sa.Column]:
    return [sa.Column(name, sa.Text(), nullable=False) for name in names]


def create_people() -> None:
    op.create_table(
        "people",
        sa.Column("id", sa.Text(), primary_key=True),
        *texts("issuer", "account", "name"),
        sa.Column("email", sa.Text()),
        sa.Column("email_verified", sa.Boolean(), nullable=False),
        sa.Column("groups", sa.JSON(), nullable=False),
        sa.Column("seen_at", TIME, nullable=False),
        sa.UniqueConstraint("issuer", "account"),
    )
    op.create_table(
        "person_names",
        sa.Column("person_id", sa.Text(), sa.ForeignKey("people.id"), primary_key=True),
        sa.Column("since", TIME, primary_key=True),
        *texts("name"),
    )
    op.create_table(
        "grants",
        sa.Column("id", sa.Text(), primary_key=True),
        *texts("kind", "grantee", "role"),
        sa.Column("studies", sa.JSON(), nullable=False),
        sa.Column("sites", JSON),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("revoked_at", TIME),
    )


def create_scopes() -> None:
    op.create_table(
        "event_scopes",
        sa.Column("id", SERIAL, primary_key=True),
        sa.Column("event_id", sa.BigInteger(), sa.ForeignKey("events.id"), nullable=False),
        sa.Column("subject_id", sa.BigInteger()),
        sa.Column("site", sa.Text()),
        sa.Column("study", sa.Text()),
    )
    op.create_index("scopes_by_event", "event_scopes", ["event_id"])
    op.create_index("scopes_by_subject", "event_scopes", ["subject_id"])
    op.create_index("scopes_by_study", "event_scopes", ["study"])


def make_append_only(table: str) -> None:
    if op.get_bind().dialect.name != "sqlite":
        op.execute(
            f"CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )
        return
    for action in ("update", "delete"):
        op.execute(
            f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} "
            f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
        )


def scope_events(connection: sa.Connection, schema: sa.MetaData) -> None:
    """The events themselves are never changed, which is why their scopes have a table of their own."""

    def every(table: str) -> list[sa.Row]:
        return list(connection.execute(sa.select(schema.tables[table])))

    by_alert = {row.id: row.subject_id for row in every("alerts")}
    by_name = {(row.study_id, row.name): row.id for row in every("subjects")}
    by_key = {row.id: row.studies for row in every("keys")}
    rows = []
    for event in every("events"):
        detail, blank = event.detail, {"event_id": event.id, "subject_id": None, "site": None, "study": None}
        subject_id = by_alert.get(detail.get("alert")) or by_name.get((event.study_id, detail.get("subject")))
        if event.study_id is None:
            rows += [blank | {"study": study} for study in set(by_key.get(detail.get("id"), ()))]
        elif subject_id:
            rows.append(blank | {"subject_id": subject_id})
        elif detail.get("site"):
            rows.append(blank | {"site": detail["site"]})
    if rows:
        connection.execute(sa.insert(schema.tables["event_scopes"]), rows)


def note_origins(connection: sa.Connection, destinations: sa.Table) -> None:
    """A webhook's address is about to be encrypted, and its origin must stay readable without the key."""
    for row in connection.execute(sa.select(destinations).filter_by(kind="webhook")).all():
        url = urlsplit(row.url)
        options = {"origin": f"{url.scheme}://{url.netloc.lower()}"} | row.options
        connection.execute(sa.update(destinations).filter_by(id=row.id).values(options=options))
