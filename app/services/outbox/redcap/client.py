"""REDCap's API, with its many ways of failing turned into `Failure` and `Outage`."""

import re
import time
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any
from urllib.parse import urlencode

import httpx
from pydantic_core import from_json, to_json

from app.formats.mapping.visit_names import without_arm
from app.services.context import Context
from app.services.outbox.encryption import decrypt
from app.services.outbox.http import Failure, Outage, Reply, post
from app.store import destinations
from app.store.engine.database import Row

# By default REDCap bans an address that makes 600 calls in a minute.
CALLS_PER_MINUTE = 240
BURST_SECONDS = 2
# REDCap reads `dateRangeBegin` in its own time zone, which it does not tell. No zone is more than twelve
# hours behind UTC, and one more allows for a wrong clock.
LOOK_BACK = timedelta(hours=13)
MAX_ERROR_LENGTH = 400

Rows = list[dict[str, Any]]


class Rejected(Failure):
    """REDCap understood the request and would not do it."""


class Client:
    def __init__(self, context: Context, link: Row, before_call: Callable[[], None] = lambda: None) -> None:
        self._context, self._link, self._before_call = context, link, before_call

    def project(self) -> dict[str, Any]:
        answer = self._call(content="project")
        if not isinstance(answer, dict):
            raise Outage("REDCap's reply does not describe a project.")
        return answer

    def table(self, content: str, key: str, **parameters: str) -> Rows:
        """An export in which every row has this key."""
        rows = self._call(content=content, **parameters)
        if not isinstance(rows, list) or not all(isinstance(row, dict) and key in row for row in rows):
            raise Outage(f"REDCap's {content} export is not a list of rows with `{key}`.")
        return rows

    def record_ids(self, id_field: str, changed_since: datetime | None = None) -> list[str]:
        """Every record that changed since then, with some that changed up to a day or so before."""
        return list(self.row_counts(id_field, changed_since))

    def row_counts(self, id_field: str, changed_since: datetime | None = None) -> Counter[str]:
        """How many events and instances each of those records has."""
        parameters = _array("fields", [id_field]) | (_since(changed_since) if changed_since else {})
        rows = self.table("record", id_field, type="flat", **parameters)
        return Counter(str(row[id_field]) for row in rows)

    def records(self, ids: Sequence[str], id_field: str, fields: Sequence[str]) -> dict[str, Rows]:
        return self._export(_array("records", ids), id_field, fields)

    def changed_records(self, since: datetime, id_field: str, fields: Sequence[str]) -> dict[str, Rows]:
        return self._export(_since(since), id_field, fields)

    def _export(self, which: dict[str, str], id_field: str, fields: Sequence[str]) -> dict[str, Rows]:
        chosen = which | _array("fields", list(dict.fromkeys([id_field, *fields])))
        style = {"rawOrLabel": "raw", "exportDataAccessGroups": "true", "decimalCharacter": "."}
        by_record: dict[str, Rows] = {}
        for row in self.table("record", id_field, type="flat", **style, **chosen):
            by_record.setdefault(str(row[id_field]), []).append(row)
        return by_record

    def write(self, rows: Rows) -> None:
        """Set the fields that these rows of one record name. A blank clears its field."""
        behaviour = "overwrite" if any("" in row.values() for row in rows) else "normal"
        data = to_json(rows).decode()
        answer = self._call(content="record", type="flat", overwriteBehavior=behaviour, data=data)
        if not isinstance(answer, dict) or "count" not in answer:
            raise Outage("REDCap's reply to the write has no count.")
        if str(answer["count"]) == "0":
            raise Rejected("REDCap took the write but saved nothing (count 0).")

    def _call(self, **parameters: str) -> Any:
        self._wait_for_slot()
        self._before_call()
        form = urlencode({"token": self._token(), "format": "json", "returnFormat": "json"} | parameters)
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        reply = post(self._context.settings, self._link.url, form.encode(), headers)
        return self._answer(reply, "Import" if "data" in parameters else "Export")

    def _token(self) -> str:
        return decrypt(self._context.settings, self._link.secret)

    def _wait_for_slot(self) -> None:
        """Slots are booked in the database, so a host's limit holds across studies and processes."""
        host, earliest = httpx.URL(self._link.url).host, time.time() - BURST_SECONDS
        with self._context.database.write() as connection:
            slot = destinations.book_call(connection, host, 60 / CALLS_PER_MINUTE, earliest)
        time.sleep(max(slot - time.time(), 0))

    def _answer(self, reply: Reply, right: str) -> Any:
        status = reply.status
        try:
            answer = from_json(reply.body.decode("utf-8-sig", errors="replace"))
        except ValueError:
            answer = None
        said = self._quote(answer["error"]) if isinstance(answer, dict) and "error" in answer else ""
        if status in (401, 403):
            raise Failure(
                f"REDCap refused access ({status}). Check the token, that its user has the API {right} "
                f"right, and that this server's address is not banned.{said}"
            )
        if answer is None:
            what = "a web page" if reply.body.lstrip().startswith(b"<") else "something other than JSON"
            raise Outage(
                f"REDCap answered {status} with {what}. It may be down, or the URL is not its API's.",
                retry_after=reply.retry_after,
            )
        if status >= 500 or status in (408, 429):
            raise Outage(f"REDCap answered {status}.{said}", retry_after=reply.retry_after)
        if said or status != 200:
            raise Rejected(f"REDCap rejected the {right.lower()} ({status}).{said}")
        return answer

    def _quote(self, error: object) -> str:
        """REDCap's words, less the token, which it may echo, and the arm, which may unblind."""
        text = re.sub(re.escape(self._token()), "[token]", str(error), flags=re.IGNORECASE)
        text = re.sub(r"[\x00-\x20]+", " ", re.sub(r"\w+_arm_\d+[a-z]*", lambda m: without_arm(m[0]), text))
        return f" It said: {text[:MAX_ERROR_LENGTH]}"


def _since(moment: datetime) -> dict[str, str]:
    return {"dateRangeBegin": f"{moment - LOOK_BACK:%Y-%m-%d %H:%M:%S}"}


def _array(name: str, values: Sequence[str]) -> dict[str, str]:
    return {f"{name}[{index}]": value for index, value in enumerate(values)}
