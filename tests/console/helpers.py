"""Using the console as a browser without JavaScript does."""

import html
import re

from tests.support.api import ADMIN_KEY, ANOMALOUS, STUDY, enter_history, items, screen

HOME = f"/console/studies/{STUDY}"


def text_of(reply, status=200):
    assert reply.status_code == status, reply.text
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", reply.text)).split())


def field(reply, name):
    return html.unescape(re.search(rf'name="{name}" value="([^"]*)"', reply.text)[1])


def action(reply, ending):
    return html.unescape(re.search(rf'action="([^"]*{ending})"', reply.text)[1])


def post(visitor, path, data=None, **options):
    csrf = field(visitor.get("/console/sign-in"), "csrf")
    return visitor.post(path, data={"csrf": csrf} | (data or {}), **options)


def sign_in(visitor, key=ADMIN_KEY, **fields):
    return post(visitor, "/console/sign-in", {"key": key} | fields)


def is_signed_in(visitor):
    return visitor.get("/console", follow_redirects=False).status_code == 200


def raise_alert(client, subject="NEW", **fields):
    enter_history(client, subject, **fields)
    screen(client, 4, ANOMALOUS, subject, **fields)
    return items(client, f"/studies/{STUDY}/alerts", subject=subject)[0]
