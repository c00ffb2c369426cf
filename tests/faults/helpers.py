"""Breaking processes that a test started, and keeping account of what the service acknowledged."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count

import httpx
import psutil

from tests.support.api import HISTORY, ORDINARY, STUDY, items, ok
from tests.support.servers import wait_for

COURSE = HISTORY | {4: ORDINARY}


def family(pid):
    process = psutil.Process(pid)
    return [process, *process.children(recursive=True)]


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def await_end(processes):
    """Wait for them all to end. Those that do not are killed, so that a failing test leaves nothing."""
    try:
        wait_for(lambda: not any(map(is_running, processes)), 30)
    finally:
        for process in filter(is_running, processes):
            process.kill()


@contextmanager
def frozen(pid):
    """SIGSTOP a process and its children. Their sockets stay open and say nothing, as on a hung host."""
    psutil.Process(pid).suspend()  # first, so that it starts no more children
    processes = family(pid)
    try:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


@contextmanager
def stopped(server):
    server.stop()
    try:
        yield
    finally:
        server.start()


def at_once(calls):
    """The results of these calls, released together on a thread each."""
    barrier = threading.Barrier(len(calls))

    def run(call):
        barrier.wait()
        return call()

    with ThreadPoolExecutor(len(calls)) as threads:
        return list(threads.map(run, calls))


def job_process(worker_pid):
    """The child that is doing a worker's job."""
    (child,) = (p for p in psutil.Process(worker_pid).children() if "worker.jobs.child" in p.cmdline())
    return child


def begin_refit(client, study=STUDY, progress=0.05):
    """Request a refit, and return its id once it has read its data and got this far."""
    refit_id = ok(client.post("/refit", json={"study": study}))["id"]
    wait_for(lambda: ok(client.get(f"/refit/{refit_id}"))["progress"] >= progress, 120)
    return refit_id


class Stream:
    """Clients that enter new subjects' visits until the block ends, whatever becomes of the service."""

    def __init__(self, client, study=STUDY, clients=4):
        self._client, self._study, self._clients = client, study, clients
        self._stopping = threading.Event()
        self.acknowledged, self.unacknowledged, self.refusals = [], [], []

    def __enter__(self):
        self._threads = ThreadPoolExecutor(self._clients)
        self._running = [self._threads.submit(self._enter, number) for number in range(self._clients)]
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._threads.shutdown()
        for client in self._running:
            client.result()

    def await_more(self, visits):
        wanted = len(self.acknowledged) + visits
        wait_for(lambda: len(self.acknowledged) >= wanted)

    def _enter(self, number):
        for nth in count():
            subject = f"stream-{number}-{nth}"
            for time, values in COURSE.items():
                if self._stopping.is_set():
                    return
                request = {"study": self._study, "subject": subject, "time": time, "values": values}
                if not self._send(request):
                    self.unacknowledged.append(request)
                    self._stopping.wait(0.1)
                    break

    def _send(self, request):
        try:
            reply = self._client.post("/screen", json=request)
        except httpx.TransportError:
            return False
        if reply.is_success:
            self.acknowledged.append(reply.json())
        else:
            self.refusals.append(reply)
        return reply.is_success

    def assert_nothing_lost(self, client):
        """Each acknowledged visit is stored with its verdict, and each other one wholly or not at all."""
        path = f"/studies/{self._study}"
        for verdict in self.acknowledged:
            state = {name: verdict[name] for name in ("query", "alert")}  # these are no part of the verdict
            assert (ok(client.get(f"/verdicts/{verdict['id']}")) | state).items() >= verdict.items()
        for subject in {verdict["subject"] for verdict in self.acknowledged}:
            stored = {v["time"]: v["values"] for v in ok(client.get(f"{path}/subjects/{subject}"))["visits"]}
            sent = {v["time"]: COURSE[v["time"]] for v in self.acknowledged if v["subject"] == subject}
            assert stored.items() >= sent.items()

        subjects = items(client, f"{path}/subjects", limit=1000)
        visits = sum(each["visits"] for each in subjects if each["subject"].startswith("stream-"))
        assert visits == ok(client.get(f"{path}/verdicts"))["total"]
        for request in self.unacknowledged:
            assert ok(client.post("/screen", json=request))["revision"] == 1
