import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import critfps
from analysis.planning.observer_pool import measure_many
from experiment.procedures.staircase import Staircase
from experiment.simulation.population import Population, luminance_decades
from tests.analysis.tables import long_table, staircase
from tests.experiment.helpers import study_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

JITTER = {"variable": "jitter_ms", "rate_hz": 60}
STUDY = 'blocks = [["G", "D", "A"]]\n[procedure]\nvariable = "jitter_ms"\nrate_hz = 60\n'


@pytest.mark.parametrize(
    ("procedure", "people"),
    [
        ({}, 40),
        ({"method": "constant", "levels": [0, 2, 3, 4, 5, 7, 9], "trials_per_set": 35}, 40),
        pytest.param(
            {"task": "compare", "rate_hz": 48, "fine_reversals": 30, "max_trials_per_set": 200},
            150,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_awkward_peoples_thresholds_are_recovered(procedure, people):
    study = study_of(blocks=[["G", "D", "A"]], procedure=JITTER | procedure)
    pool = measure_many(study, Population(study=study, is_awkward=True), range(people))
    truths, found, (low, high) = (
        np.stack([getattr(each, name) for each in pool], axis=-1) for name in ("truths", "estimated", "interval")
    )
    assert abs(np.nanmean(found / truths) - 1) < 0.05 and ((low < truths) & (truths < high))[found > 0].mean() >= 0.93


def test_another_labs_choices_give_the_thresholds_of_a_literal_fit_whatever_their_order_bias():
    def p_right(threshold_ms, bias, table):
        signs = np.where(table.reference_is == "second", 1, -1)
        return 0.02 + 0.96 * stats.norm.cdf(0.6745 * table.jitter_ms / threshold_ms + bias * signs)

    def misfit(parameters, table):
        return -stats.bernoulli.logpmf(table.correct, p_right(*parameters, table)).sum()

    draw, tables = np.random.default_rng(0), []
    for person in "abcdefghij":
        shown = {
            "jitter_ms": draw.choice([0, 0.5, 1, 2, 3, 5], 400),
            "reference_is": draw.choice(["first", "second"], 400),
        }
        table = pd.DataFrame(shown).assign(participant=person, set="E", frame_rate_hz=48)
        tables.append(table.assign(correct=draw.random(400) < p_right(1.7, 0.6, table)))
    literal_ms = [optimize.minimize(misfit, [2, 0.3], (table,), "Nelder-Mead").x[0] for table in tables]
    found = critfps.analyze(pd.concat(tables)).thresholds
    assert found.threshold_jitter_ms.mean() == pytest.approx(np.mean(literal_ms), rel=0.05)
    assert found.order_bias.mean() == pytest.approx(stats.norm.cdf(0.6), abs=0.03)


@pytest.mark.parametrize("task", ["jerky", "compare"])
def test_everything_is_in_milliseconds_and_there_is_no_model(cli, tmp_path, task):
    (study := tmp_path / "s.toml").write_text(f'{STUDY}task = "{task}"')
    (out := tmp_path / "out").mkdir()
    (out / "model.json").write_text("of an earlier analysis")
    said = [
        cli("simulate", study, "--participants", 5, "--out", tmp_path / "data"),
        cli("status", tmp_path / "data"),
        cli("analyze", tmp_path / "data", "--out", out),
        cli("plan", study, "--pool", 10, "--studies", 10, "--participants", 5, "--spread-ms", 1),
    ]
    assert [each.status for each in said] == [0] * 4 and not (out / "model.json").exists()
    assert "are an assumption" in said[0].stdout and "for frame rates only" in said[3].stderr
    assert "spread of 1 ms" in said[3].stdout
    stored = pd.read_csv(Path(__file__).parents[1] / "fixtures" / "v4" / "jitter" / "plan.csv")
    assert {"threshold_rms_ms", *stored} <= {*pd.read_csv(tmp_path / "s_plan" / "plan.csv")}
    texts = [each.stdout + each.stderr for each in said]
    texts += [
        re.sub(r"base64,[^\"]*", "", path.read_text("utf-8")) for path in (out / "report.html", *out.glob("figures/*"))
    ]
    assert set(re.findall(r"(?:\S+ |\()Hz\b", " ".join(texts))) <= {"60 Hz", "144 Hz"}
    assert {"means.svg", "box_plots.svg", "psychometric.svg"} <= {path.name for path in out.glob("figures/*")}
    found = pd.read_csv(out / "thresholds.csv")
    assert (found.low_ms < found.threshold_jitter_ms).sum() == found.threshold_jitter_ms.count() > 10
    again = critfps.analyze(out / "thresholds.csv").thresholds
    shutil.rmtree(tmp_path / "data" / "records")
    for table in (again, critfps.analyze(tmp_path / "data").thresholds):
        for name in ("threshold_jitter_ms", "at_least_ms", "frame_rate_hz"):
            assert table[name].tolist() == pytest.approx(found[name].tolist(), nan_ok=True)


def test_someone_who_always_or_never_sees_it_gets_a_bound_in_ms(cli, tmp_path):
    (study := tmp_path / "s.toml").write_text(STUDY)
    people = long_table(people=3, labels="GDA").drop(columns="threshold_hz")
    people.assign(threshold_jitter_ms=np.repeat([40, 3, 0], 3), spread_ms=0.4).to_csv(tmp_path / "p.csv", index=False)
    assert cli("simulate", study, "--observers", tmp_path / "p.csv", "--out", tmp_path / "data").status == 0
    assert "still smooth at the highest level, 9.5 ms" in cli("status", tmp_path / "data").stdout
    found = critfps.analyze(tmp_path / "data", keep=["P00"]).thresholds
    assert found.at_least_ms[:3].tolist() == [9.5] * 3
    assert found.threshold_jitter_ms[3:6].tolist() == pytest.approx([3] * 3, abs=0.4)
    assert found.threshold_jitter_ms.fillna(found.at_most_ms)[6:].between(0, 0.4).all() and not (found.low_ms < 0).any()
    assert "Give the study file" in cli("simulate", "--observers", tmp_path / "p.csv", "--out", tmp_path / "b").stderr


def test_jitter_is_not_pooled_with_rates_or_across_rates(cli, tmp_path):
    for name, text in {"rates": 'blocks = [["D"]]', "60": STUDY, "48": STUDY.replace("60", "48")}.items():
        (tmp_path / "s.toml").write_text(text)
        cli("simulate", tmp_path / "s.toml", "--participants", 1, "--out", tmp_path / name)
    table = pd.concat(pd.read_csv(next(tmp_path.glob(f"{hz}/data/*"))).assign(participant=hz) for hz in ("60", "48"))
    table.to_csv(tmp_path / "ours.csv", index=False)
    table[["participant", "set", "frame_rate_hz", "jitter_ms", "response"]].to_csv(tmp_path / "theirs.csv", index=False)
    table.query("participant == '60'").to_csv(tmp_path / "one.csv", index=False)
    for inputs, message in (
        ([tmp_path / "rates", tmp_path / "one.csv"], "moves the jitter"),
        ([tmp_path / "ours.csv"], "jitter at 48 Hz"),
        ([tmp_path / "theirs.csv", "--column", "jitter_ms=jitter_ms"], "jitter at several frame rates"),
    ):
        outcome = cli("analyze", *inputs, "--out", tmp_path / "out")
        assert outcome.status == 2 and message in outcome.stderr


def test_a_column_of_jitter_under_another_name_gives_no_rate_and_its_unit_is_converted(cli, tmp_path):
    draw = np.random.default_rng(0)
    levels_ms = draw.choice([0, 2, 4, 6, 8], 200)
    answers = np.where(levels_ms + draw.normal(0, 1, 200) > 4, "jerky", "smooth")
    table = pd.DataFrame(
        {"participant": "a", "set": "E", "frame_rate_hz": 60, "Jitter (s)": levels_ms / 1000, "response": answers}
    )
    table.to_csv(tmp_path / "t.csv", index=False)
    assert "--column jitter_ms=HEADER" in cli("analyze", tmp_path / "t.csv", "--out", tmp_path).stderr
    assert pd.read_csv(tmp_path / "thresholds.csv").reason.tolist() == ["only one rate was shown, 60 Hz"]
    assert (
        "encountered"
        not in cli("analyze", tmp_path / "t.csv", "--column", "jitter_ms=Jitter (s)", "--out", tmp_path).stderr
    )
    assert pd.read_csv(tmp_path / "thresholds.csv").threshold_jitter_ms.tolist() == pytest.approx([4], abs=0.4)
    in_ms = table.drop(columns="Jitter (s)").assign(**{"Jitter (ms)": levels_ms})
    assert critfps.analyze(in_ms).thresholds.threshold_jitter_ms.tolist() == pytest.approx([4], abs=0.4)


def test_lucky_guesses_between_equal_showings_end_no_staircase():
    stairs = Staircase(study_of(procedure=JITTER | {"task": "compare"}))
    for _ in range(20):
        stairs.record(stairs.level, detected=True)
    assert stairs.level == 0 and not stairs.finished


def test_a_labs_measured_jitter_beside_its_frame_rates_stays_unused():
    draw = np.random.default_rng(0)
    track, threshold_hz = staircase(45, draw)
    table = track.assign(participant="a", set="E", jitter_ms=draw.random(len(track)))
    assert critfps.analyze(table).thresholds.threshold_hz.tolist() == pytest.approx([threshold_hz])


def test_at_a_fixed_rate_an_angle_is_planned_as_its_exposure_time_is(cli, tmp_path):
    for name, exposures in (
        ("a", ["shutter_deg = 90", "shutter_deg = 360"]),
        ("b", ["exposure_ms = 5", "exposure_ms = 20"]),
    ):
        sets = "".join(f"[sets.s{n}]\nspeed_deg_s = 24\n{each}\n" for n, each in enumerate(exposures))
        text = STUDY.replace('"G", "D", "A"', '"s0", "s1"').replace("60", "50")
        (tmp_path / f"{name}.toml").write_text(f"{text}levels = [1, 3, 5, 8]\n{sets}")
        assert cli("plan", tmp_path / f"{name}.toml", "--pool", 10, "--studies", 10, "--participants", 5).status == 0
    by_angle, by_time = (pd.read_csv(tmp_path / f"{name}_plan" / "plan.csv") for name in "ab")
    assert by_angle.equals(by_time) and by_angle.method.tolist() == ["staircase", "constant"]


@pytest.mark.parametrize("option", [("--spread-hz", 2), ("--scatter-hz", 1), ("--model", "thesis")])
def test_plan_refuses_what_is_about_rates(cli, tmp_path, option):
    (study := tmp_path / "s.toml").write_text(STUDY)
    assert "moves the jitter" in cli("plan", study, *option).stderr


def test_an_effect_of_luminance_on_rates_is_not_claimed_for_jitter():
    conditions = {"bright": {"bar_level": 255}, "dim": {"bar_level": 100}}
    study = study_of(display={"gamma": 2.2, "peak_cd_m2": 200}, conditions=conditions, procedure=JITTER)
    assert any(luminance_decades(study)) and set(Population(study=study).condition_shifts().values()) == {0}
    assert "luminance" not in " ".join(Population(study=study).assumptions())


def test_a_full_table_that_lacks_a_column_is_not_taken_for_an_aborted_run(cli, tmp_path):
    table = pd.DataFrame({"participant": list("abcdefgh"), "set": "E", "threshold_jitter_ms": np.linspace(3, 5, 8)})
    table.to_csv(tmp_path / "whole.csv", index=False)
    table.drop(columns="set").to_csv(tmp_path / "no_set.csv", index=False)
    outcome = cli("analyze", tmp_path / "whole.csv", tmp_path / "no_set.csv", "--out", tmp_path / "out")
    assert outcome.status == 2 and "no_set.csv" in outcome.stderr


def test_a_trace_is_not_judged_against_uneven_frames(cli, tmp_path):
    (study := tmp_path / "s.toml").write_text(STUDY)
    assert cli("simulate", study, "--participants", 1, "--out", tmp_path / "data").status == 0
    (tmp_path / "light.wav").touch()
    trials = next(tmp_path.glob("data/data/*.csv"))
    outcome = cli("check-display", study, "--trace", tmp_path / "light.wav", "--trials", trials)
    assert outcome.status == 2 and "holds uneven frames" in outcome.stderr
