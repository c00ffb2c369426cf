"""The `visitscreen` command."""

import io
import os
import sys


def main() -> None:
    # Set before numpy loads. Threads only slow matrices this small, and would make sums depend on the host.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows writes redirected output in a code page, which may lack a letter of a subject's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    from app.cli.commands import run

    run()
