"""The tables of alerts and their histories."""

from sqlalchemy import JSON, Column, Double, ForeignKey, Index, Table, Text

from app.store.schema.tables import Serial, UtcTime, flag, metadata, of_visit, required, unique_where

alerts = Table(
    "alerts",
    metadata,
    Column("id", Text, primary_key=True),
    *of_visit(),
    required("verdict_id", Text, ForeignKey("verdicts.id")),
    required("status", Text),
    required("source", Text),
    required("error_probability", Double),
    required("tail_probability", Double),
    required("opened_at", UtcTime),
    Column("resolved_at", UtcTime),
    Column("resolved_by", Text),
    Column("comment", Text),
    # `app.store.alerts.StoredAlert` describes the rest.
    Column("site", Text),
    Column("concerns", JSON(none_as_null=True)),  # null: only that of its verdict
    Column("wrong", JSON(none_as_null=True)),
    Column("reason", Text),
    Column("unseen", Text),
    flag("awaiting_correction"),
    flag("attended"),
    unique_where("one_live_alert_per_visit", ["subject_id", "visit_number"], "status IN ('open', 'queried')"),
    Index("alerts_by_rank", "study_id", "status", "error_probability"),
    Index("alerts_by_visit", "subject_id", "visit_number"),
)

alert_steps = Table(
    "alert_steps",
    metadata,
    Column("id", Serial, primary_key=True),
    required("alert_id", Text, ForeignKey("alerts.id")),
    required("action", Text),
    required("status", Text),  # after the step
    Column("reason", Text),
    Column("comment", Text),
    required("verdict_id", Text),
    required("key_id", Text),
    Column("person", Text),  # who acted through the key, if the caller said
    required("at", UtcTime),
    Index("steps_by_alert", "alert_id", "id"),
)
