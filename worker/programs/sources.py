"""Where the Stan sources are, and their compiled forms."""

import hashlib
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import stanli

_IN_WHEEL = Path(__file__).parents[1] / "data" / "stan"
SOURCES = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "stan"


@cache
def intermediate_form(kind: str) -> str:
    source = (SOURCES / f"{kind}.stan").read_text(encoding="utf-8")
    return str(stanli.stan_to_mir(source, include_paths=[SOURCES], fast_math=True))


def cmdstan_version() -> str | None:
    """None where there is no CmdStan that the installed cmdstanpy accepts."""
    if "CMDSTAN" not in os.environ and not (Path.home() / ".cmdstan").is_dir():
        return None  # spares importing cmdstanpy, and pandas with it
    import cmdstanpy

    try:
        version = cmdstanpy.cmdstan_version()
    except ValueError:
        return None
    oldest = (2, 35) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    return ".".join(map(str, version)) if version and version >= oldest else None


def cmdstan_program(kind: str) -> Any:
    """The program's executable, built on first use and kept under a digest of its sources."""
    import cmdstanpy

    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(SOURCES.rglob("*.stan"))))
    cache_dir = Path(os.environ.get("VISITSCREEN_STAN_CACHE") or Path.home() / ".cache" / "visitscreen")
    suffix = ".exe" if os.name == "nt" else ""
    executable = cache_dir / f"{kind}-{cmdstan_version()}-{digest.hexdigest()[:12]}{suffix}"
    if not executable.exists():
        cache_dir.mkdir(parents=True, exist_ok=True)
        # Built aside and moved in, so that two workers never run a half-written file.
        with tempfile.TemporaryDirectory(dir=cache_dir) as build:
            shutil.copytree(SOURCES, build, dirs_exist_ok=True)
            built = cmdstanpy.compile_stan_file(
                Path(build, f"{kind}.stan"), stanc_options={"include-paths": build}
            )
            Path(built).replace(executable)
    return cmdstanpy.CmdStanModel(exe_file=executable)


def compile_programs() -> None:
    for kind in ("classes", "paper"):
        cmdstan_program(kind)
