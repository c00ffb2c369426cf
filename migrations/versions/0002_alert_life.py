"""The life of an alert: its history and rulings, and visits that are dated, confirmed or removed."""

from collections import defaultdict
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True)
SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)
LIVE = sa.text("status IN ('open', 'queried')")
OPTIONAL = {
    "visits": {"confirmed": JSON, "date": sa.Text(), "repeats": JSON},
    "revisions": {"date": sa.Text(), "repeats": JSON, "person": sa.Text()},
    "alerts": {"site": sa.Text(), "concerns": JSON, "wrong": JSON, "reason": sa.Text(), "unseen": sa.Text()},
}
FLAGS = {"subjects": ["alerted"], "visits": ["removed"], "alerts": ["awaiting_correction", "attended"]}


def upgrade() -> None:
    for table, columns in OPTIONAL.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    for table, names in FLAGS.items():
        for name in names:
            op.add_column(table, sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
    op.drop_index("one_open_alert_per_visit", "alerts")
    op.create_index(
        "one_live_alert_per_visit",
        "alerts",
        ["subject_id", "visit_number"],
        unique=True,
        sqlite_where=LIVE,
        postgresql_where=LIVE,
    )
    create_steps()
    op.execute("UPDATE subjects SET alerted = TRUE WHERE id IN (SELECT subject_id FROM alerts)")
    Backfill(op.get_bind()).run()


def create_steps() -> None:
    op.create_table(
        "alert_steps",
        sa.Column("id", SERIAL, primary_key=True),
        sa.Column("alert_id", sa.Text(), sa.ForeignKey("alerts.id"), nullable=False),
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("action", "status", "verdict_id", "key_id")
        ),
        *(sa.Column(name, sa.Text()) for name in ("reason", "comment", "person")),
        sa.Column("at", TIME, nullable=False),
    )
    op.create_index("steps_by_alert", "alert_steps", ["alert_id", "id"])
    if op.get_bind().dialect.name == "sqlite":
        for action in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER alert_steps_no_{action} BEFORE {action} ON alert_steps "
                "BEGIN SELECT RAISE(ABORT, 'alert_steps is append-only'); END"
            )
    else:
        op.execute(
            "CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON alert_steps "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
        )


class Backfill:
    """Works out each alert's site, ruling and history from the verdicts and events that 0.1.0 kept."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection, schema = connection, sa.MetaData()
        self.alerts, self.visits, self.verdicts, self.steps, events = (
            sa.Table(name, schema, autoload_with=connection)
            for name in ("alerts", "visits", "verdicts", "alert_steps", "events")
        )
        closings = sa.select(events.c.detail).where(
            events.c.action.in_(["alert.resolved", "alert.corrected"])
        )
        self.closings = {detail["alert"]: detail for detail in connection.scalars(closings)}

    def run(self) -> None:
        by_subject = defaultdict(list)
        for alert in self.connection.execute(sa.select(self.alerts).order_by(self.alerts.c.opened_at)):
            by_subject[alert.subject_id].append(alert)
        for subject_id, alerts in by_subject.items():
            visits = self.rows(self.visits, "number", subject_id=subject_id)
            verdicts = self.rows(self.verdicts, "at", subject_id=subject_id, verdict="out")
            confirmed: dict[int, dict[str, Any]] = {}
            for alert in alerts:
                visit = visits[alert.visit_number]
                verdict = next(each for each in verdicts if each.id == alert.verdict_id)
                values, change = verdict.inputs["values"], {"site": site_of(visit, visits)}
                if alert.status == "confirmed_correct":
                    earlier = confirmed.get(visit.number, {}).get("values", {})
                    own = {name: value for name, value in values.items() if name in visit.readings}
                    confirmed[visit.number] = {"values": earlier | own, "time": verdict.inputs["time"]}
                elif alert.status == "confirmed_error":
                    names = self.closings.get(alert.id, {}).get("endpoints") or verdict.result["suspects"]
                    change["wrong"] = {name: values[name] for name in names}
                    change["awaiting_correction"] = any(visit.readings.get(n) == values[n] for n in names)
                self.connection.execute(sa.update(self.alerts).filter_by(id=alert.id).values(change))
                self.connection.execute(sa.insert(self.steps), self.history(alert, verdict, verdicts))
            for number, ruling in confirmed.items():
                chosen = sa.update(self.visits).filter_by(subject_id=subject_id, number=number)
                self.connection.execute(chosen.values(confirmed=ruling))

    def rows(self, table: sa.Table, order: str, **chosen: Any) -> list[Any]:
        return list(self.connection.execute(sa.select(table).filter_by(**chosen).order_by(order)))

    def history(self, alert: Any, latest: Any, verdicts: list[Any]) -> list[dict[str, Any]]:
        own = [each for each in verdicts if each.visit_number == alert.visit_number and each.at <= latest.at]
        first = next((each for each in reversed(own) if each.at <= alert.opened_at), latest)
        steps = [("opened", "open", first.id, first.key_id, alert.opened_at, None)]
        steps += [("updated", "open", v.id, v.key_id, v.at, None) for v in own if v.at > first.at]
        if alert.status != "open":
            closing = (alert.verdict_id, alert.resolved_by, alert.resolved_at, alert.comment)
            steps.append((alert.status, alert.status, *closing))
        names = ("action", "status", "verdict_id", "key_id", "at", "comment")
        return [dict(zip(names, step, strict=True), alert_id=alert.id) for step in steps]


def site_of(visit: Any, visits: list[Any]) -> Any:
    sited = sorted((each for each in visits if each.site), key=lambda each: (each.time, each.number))
    nearest = [each for each in sited if each.time <= visit.time][-1:] or sited[:1]
    return visit.site or (nearest[0].site if nearest else None)
