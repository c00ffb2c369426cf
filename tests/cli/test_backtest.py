import re

import pytest

from app.formats.infer import infer_definition
from app.records import Reading
from app.services.backtest.report import render_report
from app.services.backtest.run import run_backtest
from app.services.studies.simulated import definition_of, records_of
from app.stats.simulation import eczema_trial
from tests.support.processes import WITHOUT_POSIX, run_command


def as_csv(trial):
    names = [scale.name for scale in trial.scales]
    rows = [
        [r.subject, r.site, r.time, *(r.values.get(name, "") for name in names)] for r in records_of(trial)
    ]
    return "\n".join(",".join(map(str, row)) for row in [["subject", "site", "time", *names], *rows])


def test_a_file_with_its_definition_beside_it_and_no_posix_modules(settings, tmp_path, small_trial):
    (tmp_path / "trial.csv").write_text(as_csv(small_trial))
    (tmp_path / "trial.json").write_text(definition_of(small_trial, classes=2).model_dump_json())
    report = tmp_path / "report.html"
    options = "--folds", 2, "--max-visits", 200, "--report", report
    done = run_command(settings, "backtest", tmp_path / "trial.csv", *options, program=WITHOUT_POSIX)
    assert done.returncode == 0, done.stderr
    rows = re.findall(r"^ *(visitscreen|range check|delta check) +(\d.*)", done.stdout, re.MULTILINE)
    figures = {method: [float(each) for each in re.findall(r"([\d.]+)%", row)] for method, row in rows}
    assert len(figures) == 3 and figures["visitscreen"][1] < 15
    assert figures["visitscreen"][3] > figures["range check"][3] + 10
    page = report.read_text("utf-8")
    assert page.count('role="img"') == 3 and not re.search("src=|href=|<script", page)


def test_no_subject_is_screened_by_a_fit_that_saw_it_and_names_stay_text(small_trial, small_fit):
    records = list(records_of(small_trial))
    for record in records:
        record.subject = f"<b>{record.subject}"
    trained = []

    def fit(courses, _):
        trained.extend(course.values.tobytes() + course.baseline.tobytes() for course in courses)
        return small_fit.model, "the chains disagree."

    options = {"folds": 2, "seed": 0, "max_visits": 100, "progress": lambda *_: None}
    result = run_backtest(Reading("CSV", records), definition_of(small_trial), fit, **options)
    assert len(trained) == len(set(trained)) == len(small_trial.courses)
    assert result.visits == 100 and 300 < result.errors <= 400
    page = render_report(result, "<i>.csv")
    assert "the chains disagree" in page and "&lt;b&gt;" in page and not re.search("<[bi]>", page)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_csv(eczema_trial(seed=1, subjects=20, sites=2)), "Too little data to backtest"),
        ("USUBJID,PARAMCD,AVAL,ADY\n1,EASI,3,1\n", "needs a study definition"),
    ],
    ids=["too little data", "no definition"],
)
def test_what_cannot_be_backtested_says_why(settings, tmp_path, content, message):
    (tmp_path / "trial.csv").write_text(content)
    done = run_command(settings, "backtest", tmp_path / "trial.csv", "--report", tmp_path / "report.html")
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "report.html").exists()


def test_an_inferred_definition_leaves_out_what_is_fixed_or_text():
    table = "Subject;Week;Arm;Note;EASI;IGA\n1;0;1;a;20,5;4\n1;2;1;b;12,3;3\n2;0;2;c;30;NA\n"
    definition = infer_definition(table.encode())
    assert definition.time_unit == "week"
    assert [(each.name, each.step) for each in definition.endpoints] == [("EASI", 0.1), ("IGA", 1)]
