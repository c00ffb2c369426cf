import re
from dataclasses import replace

import pytest

from app.formats.infer import infer_definition
from app.records import Reading
from app.services.backtest.report import render_report
from app.services.backtest.run import Oddity, run_backtest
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
    options = "--folds", 2, "--max-visits", 200, "--play", 0, "--no-hindsight", "--report", report
    done = run_command(settings, "backtest", tmp_path / "trial.csv", *options, program=WITHOUT_POSIX)
    assert done.returncode == 0, done.stderr
    rows = re.findall(r"^ *(visitscreen|range check|delta check) +(\d.*)", done.stdout, re.MULTILINE)
    figures = {method: [float(each) for each in re.findall(r"([\d.]+)%", row)] for method, row in rows}
    assert len(figures) == 3 and figures["visitscreen"][1] < 15
    assert figures["visitscreen"][3] > figures["range check"][3] + 10
    page = report.read_text("utf-8")
    assert page.count('role="img"') == 3 and not re.search("src=|href=|<script", page)
    assert "calendar order" not in done.stdout + page and "hindsight" not in page


@pytest.mark.slow
def test_eight_subjects_get_every_figure_and_a_warning(settings, tmp_path):
    (tmp_path / "trial.csv").write_text(as_csv(eczema_trial(seed=1, subjects=8, sites=2)))
    done = run_command(settings, "backtest", tmp_path / "trial.csv", "--report", tmp_path / "report.html")
    assert done.returncode == 0, done.stderr
    for output in (done.stdout, (tmp_path / "report.html").read_text("utf-8")):
        for words in ("calendar order", "baselines out at entry", "ross errors missed", "too few to judge"):
            assert words in output


def test_paper_says_how_many_subjects_it_needs(settings, tmp_path):
    trial = eczema_trial(seed=1, subjects=20, sites=2)
    (tmp_path / "trial.csv").write_text(as_csv(trial))
    (tmp_path / "trial.json").write_text(definition_of(trial, model="paper").model_dump_json())
    done = run_command(settings, "backtest", tmp_path / "trial.csv", "--report", tmp_path / "report.html")
    assert done.returncode == 1 and "3 folds need at least 60" in done.stderr


def test_a_visit_with_a_mistyped_year_reaches_no_fit(small_trial, small_fit):
    records = list(records_of(small_trial))
    late = next(at for at, record in enumerate(records) if record.time > 0)
    planned = {"WEEK 2": records[late].time}
    records[late] = replace(records[late], visit="WEEK 2", time=3706.0)
    definition, latest = definition_of(small_trial).model_copy(update={"visits": planned}), []

    def fit(courses, _):
        latest.append(max(course.times.max(initial=0) for course in courses))
        return small_fit.model, None

    options = {"folds": 2, "seed": 0, "max_visits": 10, "progress": lambda *_: None}
    result = run_backtest(Reading("CSV", records), definition, fit, play=10, hindsight=True, **options)
    assert max(latest) < 3706
    assert "Visits at an implausible time always alert, and were left out: 1." in result.notes
    live, hindsight = result.sections()
    assert live.rows[0][:2] == ["all 10", "100.0%*"] and "too few" in hindsight.remarks[-1]


def test_an_odd_visit_shows_its_suspects_alone():
    values = {f"lab {k}": float(k) for k in range(30)}
    assert Oddity("1", 14, values, 0.001, ("lab 20", "lab 7")).shown() == {"lab 20": 20, "lab 7": 7}
    assert len(Oddity("1", 14, values, 0.001).shown()) == 4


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
        (as_csv(eczema_trial(seed=1, subjects=6, sites=2)), "need at least 8.\nTry --folds 6."),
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
