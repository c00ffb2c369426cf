"""The `visitscreen` command."""

import os


def main() -> None:
    # Set before numpy loads. Threads only slow matrices this small, and would make sums depend on the host.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    from app.cli.commands import run

    run()
