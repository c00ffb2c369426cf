"""Runs `visitscreen` without the modules and attributes that Python lacks on Windows."""

# These choose by platform, not by what is there, so they load first.
import asyncio  # noqa: F401
import multiprocessing.context
import os
import select
import selectors
import signal
import socket
import sys
import tempfile  # noqa: F401

import filelock  # noqa: F401  (on Windows it locks through msvcrt)

MODULES = "fcntl grp pty pwd resource syslog termios tty uvloop"
ATTRIBUTES = {
    os: "fork forkpty getpgid getpriority killpg nice posix_spawn register_at_fork sched_getaffinity "
    "setpgid setpriority setsid wait4",
    select: "epoll poll",
    selectors: "EpollSelector PollSelector",
    signal: "SIGALRM SIGCHLD SIGHUP SIGKILL SIGPIPE SIGQUIT SIGRTMIN SIGUSR1 SIGUSR2 alarm setitimer",
    socket: "AF_UNIX SO_REUSEPORT",
}

if __name__ == "__main__":
    sys.modules.update(dict.fromkeys(MODULES.split()))
    for module, names in ATTRIBUTES.items():
        for name in names.split():
            vars(module).pop(name, None)
    selectors.DefaultSelector = selectors.SelectSelector
    for method in ("fork", "forkserver"):
        del multiprocessing.context._concrete_contexts[method]

    from app.cli import main

    main()
