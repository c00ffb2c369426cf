from concurrent.futures import ThreadPoolExecutor

import pytest
import sqlalchemy as sa

from app.store import studies, subjects
from tests.support.api import ORDINARY, STUDY, items, ok
from tests.support.servers import wait_for

VISIT = {"subject": "NEW", "time": 0, "values": ORDINARY}
WAITING = sa.text("SELECT count(*) FROM pg_locks WHERE NOT granted")


@pytest.mark.parametrize("backend", ["postgres"])
@pytest.mark.parametrize(
    ("path", "body"), [("/screen", VISIT | {"study": STUDY}), (f"/studies/{STUDY}/visits", [VISIT])]
)
def test_a_write_that_loses_a_deadlock_starts_again(client, context, study, path, body):
    with ThreadPoolExecutor(1) as thread, context.database.write() as rival:
        rival.exec_driver_sql("SET LOCAL deadlock_timeout = '1min'")  # so that the request is the one undone
        held = studies.lock(rival, studies.find(rival, study).id, against_new_subjects=True)
        reply = thread.submit(client.post, path, json=body)
        wait_for(lambda: rival.scalar(WAITING))
        subjects.claim(rival, held, [subjects.Subject("NEW")])
        rival.connection.rollback()
    ok(reply.result())
    assert [each["values"] for each in items(client, f"/studies/{study}/subjects/NEW/revisions")] == [
        ORDINARY
    ]
