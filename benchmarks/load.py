"""Time and peak memory of loading 10,000 and 100,000 visits through a real server, and again."""

import argparse
import json
import random
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from app.settings import Settings
from tests.support.api import ADMIN_KEY, DEFINITION, STUDY, ok
from tests.support.processes import serving

VISITS_PER_SUBJECT = 8
ENDPOINTS = ("easi", "iga", "scorad")
Visit = tuple[str, str, int, dict[str, float]]


def simulate(count: int) -> list[Visit]:
    rng = random.Random(1)
    visits = []
    for number in range(count):
        subject, nth = divmod(number, VISITS_PER_SUBJECT)
        values = (rng.randrange(721) / 10, rng.randrange(5), rng.randrange(1031) / 10)
        visits.append(
            (f"{subject:06}", f"{subject % 50:02}", 2 * nth, dict(zip(ENDPOINTS, values, strict=True)))
        )
    return visits


def as_csv(visits: list[Visit]) -> str:
    rows = [("subject", "site", "time", *ENDPOINTS), *((*visit[:3], *visit[3].values()) for visit in visits)]
    return "\n".join(",".join(map(str, row)) for row in rows)


def as_json(visits: list[Visit]) -> str:
    return json.dumps(
        [dict(zip(("subject", "site", "time", "values"), visit, strict=True)) for visit in visits]
    )


def as_adam(visits: list[Visit]) -> str:
    columns = [{"name": name} for name in ("USUBJID", "SITEID", "AVISIT", "ADY", "PARAMCD", "AVAL")]
    rows = [
        (subject, site, f"Week {week}", 7 * week + 1, name.upper(), value)
        for subject, site, week, values in visits
        for name, value in values.items()
    ]
    return json.dumps({"datasetJSONVersion": "1.1.0", "records": len(rows), "columns": columns, "rows": rows})


def as_odm(visits: list[Visit]) -> str:
    entries = (
        f'<SubjectData SubjectKey="{subject}"><SiteRef LocationOID="{site}"/>'
        f'<StudyEventData StudyEventOID="WEEK {week}"><FormData FormOID="QS">'
        '<ItemGroupData ItemGroupOID="QS">'
        + "".join(f'<ItemData ItemOID="QS.{name}" Value="{value}"/>' for name, value in values.items())
        + "</ItemGroupData></FormData></StudyEventData></SubjectData>\n"
        for subject, site, week, values in visits
    )
    return f'<ODM FileType="Snapshot"><ClinicalData>{"".join(entries)}</ClinicalData></ODM>'


FORMATS: dict[str, Callable[[list[Visit]], str]] = {
    "csv": as_csv,
    "json": as_json,
    "adam": as_adam,
    "odm": as_odm,
}


@contextmanager
def sampled_memory(pid: int) -> Iterator[list[int]]:
    """The process's resident memory every 10 ms."""
    process, done = psutil.Process(pid), threading.Event()
    samples = [process.memory_info().rss]

    def sample() -> None:
        while not done.wait(0.01):
            samples.append(process.memory_info().rss)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield samples
    finally:
        done.set()
        sampler.join()


def measure(body: bytes, count: int) -> tuple[float, float, float, float]:
    """A new server's seconds and CPU seconds to load, seconds to load again, and peak megabytes."""
    definition = DEFINITION | {"visits": {}, "refit": {"interval_hours": None}}
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Settings(data_dir=Path(folder), admin_key=ADMIN_KEY)) as service,
        sampled_memory(service.process.pid) as memory,
    ):
        ok(service.client.put(f"/studies/{STUDY}", json=definition))
        server, seconds, cpu = psutil.Process(service.process.pid), [], []
        for outcome in ("stored", "unchanged"):
            start, used = time.perf_counter(), sum(server.cpu_times()[:2])
            reply = ok(service.client.post(f"/studies/{STUDY}/visits", content=body))
            seconds.append(time.perf_counter() - start)
            cpu.append(sum(server.cpu_times()[:2]) - used)
            assert reply[outcome] == count, reply
    return seconds[0], cpu[0], seconds[1], max(memory) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--visits", nargs="+", type=int, default=[10_000, 100_000])
    arguments = parser.parse_args()
    print("format   visits  file MB   load s  µs a visit  CPU s  again s  peak MB")
    for name in arguments.formats:
        for count in arguments.visits:
            body = FORMATS[name](simulate(count)).encode()
            first, cpu, again, peak = measure(body, count)
            print(
                f"{name:6}{count:9,}{len(body) / 1e6:9.1f}{first:9.1f}{1e6 * first / count:12.0f}"
                f"{cpu:7.1f}{again:9.1f}{peak:9.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
