"""The commands without what Python lacks on Windows. test_backtest.py does the same for `backtest`."""

from functools import partial

import pytest

from tests.support.processes import WITHOUT_POSIX, run_command

run = partial(run_command, program=WITHOUT_POSIX)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["sqlite", "postgres"])
def test_simulate_import_and_keys_work(settings, tmp_path, monkeypatch):
    export = tmp_path / "trial.csv"
    assert "of 5 subjects" in run(settings, "simulate", export, "--subjects", 5).stdout
    loaded = run(settings, "import", export, "--study", "S", "--definition", export.with_suffix(".json"))
    assert "Read 5 subjects" in loaded.stdout, loaded.stderr
    assert run(settings, "keys", "create", "Łódź").stdout.startswith("vs_")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert r"\u0141" in run(settings, "keys", "list").stdout


@pytest.mark.parametrize(
    "command", ["serve", *(pytest.param(c, marks=pytest.mark.slow) for c in ("worker", "demo"))]
)
def test_the_others_say_what_they_need(settings, command):
    refused = run(settings, command)
    (line,) = refused.stderr.splitlines()
    assert refused.returncode == 1 and f"`visitscreen {command}` needs Linux or macOS" in line
    assert not settings.data_dir.exists()
