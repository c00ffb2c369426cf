"""`visitscreen scan`."""

import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from app.definition import StudyDefinition
from tests.scan.helpers import WRONG
from tests.support.processes import WITHOUT_POSIX


@pytest.fixture
def export(frame, tmp_path):
    frame.to_csv(tmp_path / "trial.csv", index=False)
    return tmp_path / "trial.csv"


def scan(*arguments):
    return CliRunner().invoke(cli, ["scan", *map(str, arguments)])


@pytest.mark.slow
def test_it_prints_and_writes_the_suspects_and_leaves_nothing_else(export, tmp_path):
    for name in ("home", "tmp"):
        (tmp_path / name).mkdir()
    folders = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "tmp")}
    outputs = ["--out", "s.csv", "--out", "s.html", "--save-study", "s.json"]
    done = subprocess.run(
        [*WITHOUT_POSIX, "scan", export.name, *outputs],
        cwd=tmp_path,
        env=folders,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "100%" in done.stderr, done.stderr
    assert f"Subject {WRONG}" in done.stdout.partition("The likeliest errors")[2].splitlines()[1]
    left = sorted(path.name for path in tmp_path.rglob("*"))
    assert left == ["home", "s.csv", "s.html", "s.json", "tmp", "trial.csv"]


def test_it_says_what_it_chose_and_saves_a_definition(export, tmp_path):
    done = scan(export, "--no-fit", "--save-study", tmp_path / "s.json", "--set", "time_unit=day")
    assert "Subject: subject. Site: site. Time: week." in done.stdout
    assert "easi: step 0.1" in done.stdout and "arm: a treatment arm" in done.stdout
    saved = StudyDefinition.model_validate(json.loads((tmp_path / "s.json").read_text()))
    assert (saved.time_unit, list(saved.by_name)) == ("day", ["easi", "iga", "scorad"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "trial.csv"], "would overwrite"),
        (["--out", "s.pdf"], "must end in .csv"),
        (["--out", "nowhere/s.csv"], "Cannot write"),
        (["--out", "s.csv", "--no-fit"], "cannot go with --out"),
        (["--set", "columns.subjct=x"], "no such setting"),
        (["--study", "trial.csv"], "is not a study definition"),
    ],
)
def test_a_wrong_option_is_refused_before_any_fit(export, monkeypatch, arguments, message):
    monkeypatch.chdir(export.parent)
    done = scan(export, *arguments)
    assert done.exit_code == 1 and message in done.output and "Endpoints" not in done.output


@pytest.mark.slow
def test_the_package_imports_without_pandas_or_the_sampler():
    code = "import sys, visitscreen; print({'pandas', 'stanli', 'fastapi'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
