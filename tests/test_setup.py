"""The files that install and deploy the service agree with the code and the manual."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml

from app.settings import ENV_PREFIX, Settings

ROOT = Path(__file__).parents[1]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


def documented_settings():
    section = read("docs/operations.md").partition("## Settings")[2].partition("\n## ")[0]
    return {ENV_PREFIX + name for name in re.findall(r"^\| `([A-Z_]+)` \|", section, re.MULTILINE)}


def test_every_setting_is_documented():
    assert {ENV_PREFIX + name.upper() for name in Settings.model_fields} <= documented_settings()


@pytest.mark.parametrize(
    ("service", "withheld"), [("api", ()), ("worker", ("ADMIN_KEY", "PUBLIC_URL", "OIDC_"))]
)
def test_compose_passes_on_every_documented_setting(service, withheld):
    passed = yaml.safe_load(read("docker-compose.yml"))["services"][service]["environment"]
    needed = {
        name for name in documented_settings() if not name.removeprefix(ENV_PREFIX).startswith(withheld)
    }
    assert set(passed) == needed | {"SSL_CERT_FILE"}
    assert all(value.startswith(f"${{{name}:") for name, value in passed.items())


def test_the_empty_values_that_compose_passes_leave_the_defaults(monkeypatch):
    defaults = Settings()
    for name in documented_settings():
        monkeypatch.setenv(name, "")
    assert Settings() == defaults


def test_make_and_the_readme_name_the_pythons_that_the_package_accepts():
    accepted = tomllib.loads(read("pyproject.toml"))["project"]["requires-python"]
    oldest, beyond = map(int, re.fullmatch(r">=3\.(\d+),<3\.(\d+)", accepted).groups())
    assert f"(3, {oldest}) <= sys.version_info < (3, {beyond})" in read("Makefile")
    assert all(f"Python 3.{oldest} to 3.{beyond - 1}" in read(name) for name in ("Makefile", "README.md"))


def test_the_validation_page_names_tests_that_exist():
    written = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    named = re.findall(r"`(test_\w+)`", read("docs/validation.md"))
    assert named and not [name for name in named if f"def {name}(" not in written]
