"""What a proposal takes for an endpoint, and what it says of the rest."""

import pytest

from app.formats.proposal.exclusions import CONSTANT, DERIVED, IDENTIFIER, ONCE, PLANNED, TIMING, TREATMENT
from app.records import UnreadableFile
from tests.formats.helpers import lines
from tests.formats.proposal.helpers import limits, noise, proposed, reasons, table, taken


def after_baseline(make):
    return lambda visit: make(visit) if visit["week"] else ""


NEVER = {
    "arm": (lambda v: v["subject"] % 2, TREATMENT),
    "TRTPN": (lambda v: (v["subject"] + (v["week"] > 2)) % 3, TREATMENT),  # a crossover
    "dose_mg": (noise(10, 80), TREATMENT),
    "sample_id": (noise(100, 999), IDENTIFIER),
    "KitNumber": (noise(1000, 9999), IDENTIFIER),
    "n": (lambda v: 100 * v["subject"] + v["week"], IDENTIFIER),
    "tube": (noise(10**7, 9 * 10**7), IDENTIFIER),
    "weight_chg": (noise(-9, 9), DERIVED),
    "HAMDCHG": (noise(0, 30), DERIVED),
    "weight_raw": (noise(50, 90), "another column as it was typed"),
    "weight_std": (lambda v: v["weight"], "a copy of weight"),
    "VSDAT_DD": (noise(1, 28), "part of a date"),
    "LBNRLO": (noise(3, 5), "a limit of the normal range"),
    "PCHG": (noise(-9, 9), DERIVED),
    "dw": (lambda v: round(v["weight"] - v["first"], 1), DERIVED),
    "loss": (after_baseline(lambda v: round(100 * (1 - v["weight"] / v["first"]), 2)), DERIVED),
    "rel": (lambda v: round(v["weight"] / v["first"], 3), DERIVED),
    "height": (lambda v: 150 + v["subject"], CONSTANT),
    "stature": (lambda v: 150 + v["subject"] + (v["subject"] == 3 and v["week"] == 6), CONSTANT),
    "iq": (lambda v: "" if v["week"] else 90 + v["subject"], ONCE),
    "age": (lambda v: 40 + v["subject"] + v["week"] // 12, TIMING),
    "elapsed": (lambda v: 7 * v["week"] + v["subject"], TIMING),
    "target": (lambda v: 3 * v["week"] ** 2, PLANNED),
    "nurse": (lambda v: "ABC"[v["week"] % 3] * 2, "words, not numbers"),
}


def test_arms_identifiers_changes_and_constants_are_left_out_with_their_reasons():
    proposal = proposed(table(**{name: make for name, (make, _) in NEVER.items()}))
    assert taken(proposal) == ["weight"]
    assert reasons(proposal) == {name: reason for name, (_, reason) in NEVER.items()}
    assert all(
        each.endpoint is None for each in proposal.left_out if each.reason in (TREATMENT, IDENTIFIER, DERIVED)
    )


def test_measurements_with_misleading_names_are_taken():
    names = [
        "arm_circumference",
        "treatment_satisfaction",
        "number_of_falls",
        "base_excess",
        "sleep_time",
        "post_dose_fev",
        "body",
    ]
    ratings = {
        "global_impression_of_change": after_baseline(noise(1, 7)),
        "appetite_change": noise(0, 3),
        "platelets": lambda v: 1000 * noise(150, 400)(v),
    }
    proposal = proposed(table(**{name: noise(2, 7 if "satis" in name else 40) for name in names}, **ratings))
    assert taken(proposal) == ["weight", *names, *ratings]


def test_no_range_comes_from_the_values_but_a_step_does():
    proposal = proposed(table(iga=noise(0, 4), pct=noise(0, 100)))
    assert limits(proposal) == {"weight": (None, None, 0.1), "iga": (None, None, 1), "pct": (None, None, 1)}


def test_a_yes_or_no_is_offered_and_a_user_may_choose():
    file = table(rash=noise(0, 1), arm=lambda v: v["subject"] % 2)
    (rash,) = (each for each in proposed(file).left_out if each.endpoint)
    assert (rash.name, rash.reason) == ("rash", "yes or no")
    assert taken(proposed(file, endpoints=["rash"])) == ["rash"]
    with pytest.raises(UnreadableFile, match=f"'arm' cannot be an endpoint: {TREATMENT}"):
        proposed(file, endpoints=["arm"])
    with pytest.raises(UnreadableFile, match=r"There is no 'wieght'\. The choice is 'weight', 'rash'"):
        proposed(file, endpoints=["wieght"])


def test_past_a_hundred_the_best_filled_are_taken():
    sparse = {"rare": lambda v: "" if v["subject"] > 6 else noise(1, 50)(v)}
    proposal = proposed(table(**sparse, **{f"lab{n}": noise(1, 50) for n in range(99)}))
    assert len(taken(proposal)) == 100 and reasons(proposal) == {"rare": "past the limit of 100 endpoints"}


def test_codes_limits_and_slips_among_numbers_are_reported():
    odd = {1: "UNK", 2: "-999", 3: "<5", 4: "1O"}
    proposal = proposed(table(crp=lambda v: odd.get(v["subject"] * (v["week"] == 2)) or noise(5, 60)(v)))
    assert sorted(proposal.definition.by_name["crp"].missing_codes) == ["-999", "1O", "UNK"]
    assert proposal.endpoints[1].values == 44 and proposal.endpoints[1].lowest >= 5
    said = " ".join(proposal.notes + proposal.questions)
    assert all(cell in said for cell in odd.values())


@pytest.mark.parametrize(
    "file",
    [
        table(("subject", "week"), [{"position": "Supine"}, {"position": "Standing"}], sbp=noise(100, 160)),
        table(
            ("subject", "week"),
            [{"test": "sbp", "how": "Supine"}, {"test": "sbp", "how": "Standing"}, {"test": "x", "how": ""}],
            value=lambda v: noise(100, 160)(v) if v["how"] else "",
        ),
        table(
            (),
            USUBJID=lambda v: v["subject"],
            VSDY=lambda v: 7 * v["week"] + 1,
            VSTESTCD=lambda v: "SBP",
            VSPOS=lambda v: "STANDING" if v["week"] in (2, 12) else "SUPINE",
            VSSTRESN=noise(100, 160),
        ),
    ],
    ids=["wide", "long", "at different visits"],
)
def test_standing_and_supine_are_kept_apart(file):
    proposal = proposed(file)
    assert taken(proposal) == ["sbp_supine", "sbp_standing"]
    assert all(len(each.where) == 1 and each.repeats is None for each in proposal.definition.endpoints)
    assert "kept apart" in proposal.questions[0]


def test_repeat_readings_are_averaged_and_it_says_so():
    proposal = proposed(table(("subject", "week"), [{"reading": 1}, {"reading": 2}], sbp=noise(100, 160)))
    assert [(each.name, each.repeats) for each in proposal.definition.endpoints] == [("sbp", "mean")]
    assert "averaged" in proposal.questions[0]


def test_units_are_converted_where_a_factor_is_fixed_and_otherwise_kept_apart():
    def abroad(visit):
        return visit["subject"] < 5

    proposal = proposed(
        table(
            ("subject", "week"),
            wt=lambda v: round(v["weight"] / (0.45359237 if abroad(v) else 1), 1),
            wt_unit=lambda v: "lb" if abroad(v) else "kg",
            gluc=lambda v: noise(70, 140)(v) if abroad(v) else noise(40, 80)(v) / 10,
            gluc_unit=lambda v: "mg/dL" if abroad(v) else "mmol/L",
        )
    )
    units = [(each.name, each.unit, each.unit_factors) for each in proposal.definition.endpoints]
    assert units == [
        ("wt", "kg", {"lb": 0.45359237}),
        ("gluc_mg_dl", "mg/dL", {}),
        ("gluc_mmol_l", "mmol/L", {}),
    ]
    assert proposal.endpoints[0].highest < 110


def test_two_files_in_two_units_give_one_endpoint():
    proposal = proposed(
        lines("subject,week,Weight (kg)", "1,0,70", "1,2,71"),
        lines("subject,week,Weight (lb)", "2,0,200", "2,2,210"),
    )
    assert taken(proposal) == ["Weight"] and proposal.endpoints[0].highest == pytest.approx(95.254, abs=1e-3)


def test_a_file_with_nothing_to_follow_says_why():
    with pytest.raises(UnreadableFile, match=rf"Left out: {ONCE} \('height'\); {TREATMENT} \('arm'\)"):
        proposed(lines("subject,arm,height", "1,0,170", "2,1,180"))
