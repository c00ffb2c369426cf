"""News for other systems."""

from typing import Any, Literal

from sqlalchemy import Connection

from app.store import destinations, outbox
from app.store.studies import Study
from app.store.tables import now

Topic = Literal["alert.opened", "site.flagged"]


def announce(connection: Connection, study: Study, topic: Topic, data: dict[str, Any], news_id: str) -> None:
    """Call this in the transaction that makes the news true, so that neither exists without the other."""
    for webhook in destinations.of_study(connection, study.id, "webhook"):
        if topic in webhook.options["events"]:
            news = {"type": topic, "timestamp": now().isoformat(), "data": {"study": study.name, **data}}
            outbox.add(connection, webhook.id, topic, [news_id], news)
