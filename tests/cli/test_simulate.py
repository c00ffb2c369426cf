import csv

import pytest
from typer.testing import CliRunner

from app.cli.commands import cli
from app.cli.common import read_definition
from app.formats import read_visits
from app.stats.simulation import eczema_trial, paper_trial


def simulate(*arguments):
    return CliRunner().invoke(cli, ["simulate", *map(str, arguments)])


def read_back(file):
    reading = read_visits([(file.name, file.read_bytes())], read_definition(file.with_suffix(".json")))
    return {
        (visit.subject, visit.time): (visit.site, list(visit.values.values())) for visit in reading.visits
    }


@pytest.mark.parametrize(("design", "generate"), [("paper", paper_trial), ("eczema", eczema_trial)])
def test_the_files_read_back_as_the_trial(tmp_path, design, generate):
    assert simulate(tmp_path / "trial.csv", "--design", design, "--seed", 7).exit_code == 0
    expected = {
        (subject, time): (site, values.tolist()) for subject, site, time, values in generate(7).rows()
    }
    assert read_back(tmp_path / "trial.csv") == expected


def test_the_list_of_errors_restores_the_clean_trial(tmp_path):
    simulate(tmp_path / "clean.csv", "--design", "eczema", "--subjects", 40)
    simulate(tmp_path / "spoiled.csv", "--design", "eczema", "--subjects", 40, "--errors", 0.1)
    clean, spoiled = read_back(tmp_path / "clean.csv"), read_back(tmp_path / "spoiled.csv")
    assert spoiled != clean
    _, *errors = csv.reader((tmp_path / "spoiled.errors.csv").read_text().splitlines())
    for subject, time, _, *true_values in errors:
        spoiled[subject, float(time)][1][:] = map(float, true_values)
    assert spoiled == clean


def test_an_existing_file_is_kept_unless_forced(tmp_path):
    definition = tmp_path / "trial.json"
    definition.write_text("mine")
    assert "trial.json exists" in simulate(tmp_path / "trial.csv").output
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert simulate(tmp_path / "trial.csv", "--force").exit_code == 0
    assert read_definition(definition).time_unit == "week"
