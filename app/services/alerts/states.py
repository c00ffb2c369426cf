"""An alert's statuses, and the steps between them."""

from typing import Literal

from app.store.alerts import LIVE

Status = Literal[
    "open", "queried", "confirmed_correct", "confirmed_error", "corrected", "dismissed", "withdrawn"
]
# Why an alert's cause is gone, though its own values never changed.
Withdrawal = Literal[
    "other_visit_changed",
    "other_alert_reviewed",
    "earlier_visit_suspect",
    "time_changed",
    "new_model",
    "definition_changed",
    "visit_removed",
    "subject_removed",
]
REVIEWED = ("confirmed_correct", "confirmed_error")

# Each step that moves an alert: the statuses that it may start from, and the one that it ends in.
MOVES: dict[str, tuple[tuple[str, ...], Status]] = {
    "queried": (LIVE, "queried"),
    "confirmed_correct": (LIVE, "confirmed_correct"),
    "confirmed_error": (LIVE, "confirmed_error"),
    "dismissed": (LIVE, "dismissed"),
    "corrected": (LIVE, "corrected"),
    "withdrawn": (LIVE, "withdrawn"),
    "reopened": (("queried", *REVIEWED, "dismissed", "withdrawn", "corrected"), "open"),
}
