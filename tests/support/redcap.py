"""A stand-in for one REDCap project, following the documented behaviour of its API and trigger."""

import json
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl

from tests.support.api import HISTORY, STUDY, ok
from tests.support.peers import Peer

TOKEN = "5A1C0FFEE5A1C0FFEE5A1C0FFEE5A1C0"
VERDICT, MESSAGE = "screen_verdict", "screen_message"
KEYS = ("redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance")
BASELINE, WEEK_2, WEEK_4 = "baseline_arm_1", "week_2_arm_1", "week_4_arm_1"
LOCKED = "This field is located on a form that is locked. You must first unlock this form for this record."


class Refused(Exception):
    pass


class Redcap(Peer):
    def __init__(self):
        super().__init__()
        self.api = f"{self.url}/api/"
        self.forms = dict.fromkeys(("pid", "name", "dob", "treatment"), "enrolment")
        self.forms |= dict.fromkeys(("visit_date", "easi", "iga", "scorad", VERDICT, MESSAGE), "scores")
        self.validation = {"visit_date": "date_dmy", "dob": "date_dmy", "easi": "number", "iga": "integer"}
        self.described = {}  # more of a field's metadata
        self.events = {BASELINE: ["enrolment", "scores"], WEEK_2: ["scores"], WEEK_4: ["scores"]}
        self.day_offsets, self.repeating_forms, self.withheld, self.locked = {}, set(), set(), set()
        self.utc_offset = timedelta(hours=-8)
        self.rows, self.modified = {}, {}  # by (record, event, instrument, instance), and by record
        self.faults = {"export": [], "import": []}  # answers, or functions of the call, to give first
        self.imports = []

    def save(self, record, event="", instrument="", instance="", **values):
        row = self.rows.setdefault((record, event, instrument, instance), {})
        row.update({field: str(value) for field, value in values.items()})
        self.modified[record] = datetime.now(UTC).replace(tzinfo=None) + self.utc_offset

    def enrol(self, record, week_4=None):
        self.save(record, BASELINE, name="Private Name", dob="1980-02-03", treatment="active", **HISTORY[0])
        self.save(record, WEEK_2, **HISTORY[2])
        if week_4:
            self.save(record, WEEK_4, **week_4)

    def shown(self, record, event=WEEK_4, instrument="", instance=""):
        row = self.rows[record, event, instrument, instance]
        return row.get(VERDICT, ""), row.get(MESSAGE, "")

    def trigger(self, client, path, record, **changes):
        form = {"project_id": "14", "record": record, "instrument": "scores", "scores_complete": "2"}
        form |= {"username": "nurse", "redcap_event_name": WEEK_4, "redcap_url": f"{self.url}/"}
        form |= {"project_url": f"{self.url}/index.php?pid=14"}
        return client.post(path, data=form | changes, headers={"Authorization": ""})

    def answer(self, call):
        form = form_of(call)
        faults = self.faults["import" if "data" in form else "export"]
        if faults:
            fault = faults.pop(0)
            return fault(call) if callable(fault) else fault
        return self.serve(call)

    def serve(self, call):
        form = form_of(call)
        if call.path != "/api/":
            return 404, b"<html><body>Not Found</body></html>"
        if form.get("token") != TOKEN:
            return error(403, "You do not have permissions to use the API")
        if form.get("format") != "json":
            return 200, b'<?xml version="1.0" encoding="UTF-8" ?><records/>'
        try:
            return 200, json.dumps(getattr(self, f"_{form['content']}")(form)).encode()
        except Refused as refusal:
            return error(400, str(refusal))

    def _project(self, _):
        codes = "UNK, Unknown | -999, Not done"
        return {"project_title": "AD", "is_longitudinal": int(bool(self.events)), "missing_data_codes": codes}

    def _metadata(self, _):
        return [
            {"field_name": field, "form_name": form, "field_type": "notes" if field == MESSAGE else "text"}
            | {"text_validation_type_or_show_slider_number": self.validation.get(field, "")}
            | self.described.get(field, {})
            for field, form in self.forms.items()
        ]

    def _event(self, _):
        if not self.events:
            raise Refused("You cannot export events for classic projects")
        offsets = {event: {"day_offset": days} for event, days in self.day_offsets.items()}
        return [{"unique_event_name": event, "arm_num": 1} | offsets.get(event, {}) for event in self.events]

    def _formEventMapping(self, _):
        return [
            {"unique_event_name": event, "form": f} for event, forms in self.events.items() for f in forms
        ]

    def _record(self, form):
        return self._import(form) if "data" in form else self._export(form)

    def _export(self, form):
        records, fields = array(form, "records"), array(form, "fields") or list(self.forms)
        if unknown := set(fields) - self.forms.keys():
            raise Refused(f'The following values in the parameter "fields" are not valid: {unknown}')
        begin = datetime.strptime(form.get("dateRangeBegin", "1970-01-01 00:00:00"), "%Y-%m-%d %H:%M:%S")
        present = (self.events, self.repeating_forms, self.repeating_forms)
        found = []
        for (record, *place), values in list(self.rows.items()):
            if (not records or record in records) and self.modified[record] > begin:
                row = {key: at for key, at, has in zip(KEYS, place, present, strict=True) if has}
                row = {"pid": record} | row if "pid" in fields else {}
                if form.get("exportDataAccessGroups") == "true":
                    row["redcap_data_access_group"] = "leeds"
                found.append(row | {f: values.get(f, "") for f in fields if f not in {"pid", *self.withheld}})
        return found

    def _import(self, form):
        rows = json.loads(form["data"])
        if not isinstance(rows, list):
            return {"count": 0}
        changes = []
        for row in rows:
            record, event, instrument, instance = place = [row.get(key, "") for key in ("pid", *KEYS)]
            values = {field: value for field, value in row.items() if field not in ("pid", *KEYS)}
            for field, value in values.items():
                where, home = f'"{record} ({event})","{field}","{value}"', self.forms.get(field)
                if home not in (self.events.get(event, []) if self.events else self.forms.values()):
                    raise Refused(f'{where},"This field is not on an instrument designated for the event."')
                if (home if home in self.repeating_forms else "", bool(instrument)) != (
                    instrument,
                    bool(instance),
                ):
                    raise Refused(f'{where},"The repeating instrument or instance is wrong."')
                if (record, event) in self.locked:
                    raise Refused(f'{where},"{LOCKED}"')
            overwrite = form.get("overwriteBehavior") == "overwrite"
            changes.append((place, {field: value for field, value in values.items() if value or overwrite}))
        for place, values in changes:
            self.save(*place, **values)
        self.imports.append(rows)
        return {"count": len({row["pid"] for row in rows})}


def form_of(call):
    return dict(parse_qsl(call.body.decode(), keep_blank_values=True))


def array(form, name):
    return [value for key, value in form.items() if key.startswith(f"{name}[")]


def error(status, text):
    return status, json.dumps({"error": text}).encode()


def connect(client, redcap, study=STUDY, **changes):
    """Connect the study to the stand-in, and give the trigger's path if it is new."""
    body = {"url": redcap.api, "token": TOKEN, "verdict_field": VERDICT, "message_field": MESSAGE}
    return ok(client.put(f"/studies/{study}/redcap", json=body | changes))["trigger_path"]
