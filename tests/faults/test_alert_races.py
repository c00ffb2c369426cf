"""Everything that moves an alert, done to the same two subjects by two services and their workers."""

from contextlib import ExitStack
from functools import partial

import pytest

from tests.faults.helpers import at_once
from tests.support.alerts import PATH, redefine
from tests.support.processes import serving
from tests.support.random_life import Life, check_lists

STEPS = 30


def live(client, seed):
    life = Life(client, seed, lambda _: client.post(f"{PATH}/sweep"))
    return [life.step() for _ in range(STEPS)]


@pytest.mark.parametrize("backend", ["postgres"])
def test_no_request_fails_and_the_lists_stay_true(client, context, settings, fitted):
    redefine(client, refit={"interval_hours": None})
    with ExitStack() as stack:
        services = at_once([lambda: stack.enter_context(serving(settings))] * 2)
        lives = at_once([partial(live, services[seed % 2].client, seed) for seed in range(8)])
    replies = [reply for life in lives for reply in life]
    assert [reply.text for reply in replies if reply.status_code not in (200, 202, 404, 409)] == []
    life = Life(client, 0, None)
    assert len(life.alerts()) > 3
    check_lists(life.alerts(), life.visits())
