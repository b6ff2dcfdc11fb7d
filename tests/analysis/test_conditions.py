"""Simulated studies with conditions and comparisons give back what was put into them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import critfps
from experiment.simulation.observers import Observer
from experiment.simulation.population import luminance_decades
from experiment.simulation.sessions import simulate_dataset
from experiment.study.file import load_study
from tests.analysis.tables import analysed, results_of
from tests.experiment.helpers import study_of
from tests.experiment.strangers import by_luminance, comparer


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::critfps.ModelWarning")
def test_the_luminance_preset_recovers_a_slope(cli, tmp_path):
    assert cli("init", tmp_path / "study.toml", "--preset", "luminance").status == 0
    study = load_study(tmp_path / "study.toml")
    simulate_dataset(study, [by_luminance(number, study, 9) for number in range(16)], tmp_path / "data")
    assert cli("analyze", tmp_path / "data", "--out", tmp_path / "out").status == 0
    bright, dim = (critfps.load_model(tmp_path / "out" / "models" / f"{name}.json") for name in ("bright", "dim"))
    assert bright == critfps.load_model(tmp_path / "out" / "model.json") and bright.contrast is None
    assert (bright.luminance.hz_per_decade, bright.luminance.reference) == pytest.approx((9, 200), abs=0.8)
    middle = {"speed_deg_s": 27, "exposure_ms": 15}
    assert bright.critical_rate_hz(**middle, luminance_cd_m2=20.4) == pytest.approx(
        dim.critical_rate_hz(**middle), abs=0.5
    )
    assert pd.read_csv(tmp_path / "out" / "tests.csv").set_index("effect").p["condition"] < 1e-6
    assert (tmp_path / "out" / "figures" / "luminance.svg").exists()
    assert results_of(tmp_path / "out" / "thresholds.csv").model.luminance.hz_per_decade == pytest.approx(
        bright.luminance.hz_per_decade
    )


@pytest.mark.parametrize(
    ("looks", "slopes"),
    [
        ([(100, 1), (10, 1), (100, 0.1), (10, 0.1)], (9, 5)),
        pytest.param([(100, 1), (100, 0.3)], (None, 5), marks=pytest.mark.slow),
        pytest.param([(100, 1), (10, 0.1)], (None, None), marks=pytest.mark.slow),
    ],
)
def test_a_term_is_fitted_only_where_the_design_identifies_it(tmp_path, looks, slopes):
    table = pd.DataFrame(
        {"participant": who, "condition": f"{light} {contrast}", "luminance_cd_m2": light, "contrast": contrast}
        | {"speed_deg_s": speed, "exposure_ms": 5}
        | {"threshold_hz": 30 + who + 0.3 * speed + 9 * np.log10(light) + 5 * np.log10(contrast)}
        for who in range(3)
        for speed in (6, 48)
        for light, contrast in looks
    )
    model = analysed(tmp_path, table).model
    assert [term and round(term.hz_per_decade, 6) for term in (model.luminance, model.contrast)] == list(slopes)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    "method",
    ["staircase", pytest.param("bayesian", marks=pytest.mark.slow), pytest.param("constant", marks=pytest.mark.slow)],
)
def test_a_comparison_gives_thresholds_or_bounds(cli, tmp_path, method):
    rates = {"min_hz": 50, "max_hz": 130, "start_hz": 60}
    study = study_of(
        blocks=[list("ACGI")], procedure={"task": "compare", "method": method, "trials_per_set": 40} | rates
    )
    people = {str(number): comparer(number, study) for number in range(8)}
    extremes = [
        replace(comparer(0, study), participant=name, threshold=lambda *_, hz=hz: hz)
        for name, hz in (("blind", -100), ("keen", 400))
    ]
    simulate_dataset(study, [*people.values(), *extremes], tmp_path / "data")
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    found = pd.read_csv(tmp_path / "thresholds.csv", dtype={"participant": str}).set_index("participant")
    model = critfps.load_model(tmp_path / "model.json")
    errors_hz = pd.Series(
        row.threshold_hz - people[row.Index].threshold(row.speed_deg_s, row.exposure_ms, 0)
        for row in found.loc[list(people)].itertuples()
    )
    assert (
        errors_hz.count() > 28 and abs(errors_hz.mean()) < 2.5 and errors_hz.std() < (8 if method == "constant" else 6)
    )
    assert model.task == "compare" and found.loc[["blind", "keen"]].threshold_hz.isna().all()
    assert model.provenance["bounds"] == 4
    assert "4 bound(s) are not in the fit, because they are not firm" in " ".join(model.notes)
    assert found["flags"]["blind"].str.contains("guessed", na=False).all() and not found.firm_bound["blind"].any()
    assert found.at_most_hz["blind"].notna().all()
    # A bound is the rate that the answers all but prove, so it lies below the highest one that was shown.
    assert found.at_least_hz["keen"].between(105, rates["max_hz"]).all()


def test_another_labs_forced_choice_counts_give_the_75_percent_point(tmp_path):
    rates_hz = np.arange(40, 140, 10)
    right = np.rint(400 * (0.5 + 0.5 * stats.norm.cdf((85 - rates_hz) / 10)))
    table = pd.DataFrame({"frame_rate_hz": rates_hz, "n_correct": right, "n_trials": 400})
    results = analysed(tmp_path, table.assign(participant="a", speed_deg_s=20, exposure_ms=5))
    assert results.model.task == "compare" and results.thresholds.threshold[0] == pytest.approx(85, abs=0.7)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grating passes")
def test_a_contrast_series_at_one_mean_luminance_gets_no_term_for_luminance(tmp_path):
    contrasts = {"low": 0.1, "middle": 0.3, "high": 0.95}
    conditions = {
        name: {
            key: round(255 * ((1 + sign * each) / 2) ** (1 / 2.2))
            for key, sign in (("bar_level", 1), ("background_level", -1))
        }
        for name, each in contrasts.items()
    }
    study = study_of(
        blocks=[list("GI")],
        display={"gamma": 2.2, "peak_cd_m2": 200},
        stimulus={"pattern": "grating"},
        conditions=conditions,
    )
    true_hz = {name: 50 + 12 * np.log10(each) for name, each in contrasts.items()}
    by_condition = {name: Observer("", lambda *_, hz=hz: hz, lambda *_: 2) for name, hz in true_hz.items()}
    people = [replace(by_condition["low"], participant=name, by_condition=by_condition) for name in "abcd"]
    simulate_dataset(study, people, tmp_path)
    model = results_of(tmp_path).model
    assert model.luminance is None and model.contrast.hz_per_decade == pytest.approx(12, abs=1.5)
    assert luminance_decades(study) == pytest.approx([0, 0, 0], abs=0.005)


@pytest.mark.usefixtures("no_figures")
def test_the_methods_count_trials_by_condition_and_admit_a_wrapping_target(tmp_path, cli):
    stimulus = {"pattern": "grating", "cycles_per_deg": 0.1, "gaze": "pursuit"}
    study = study_of(
        blocks=[["A"]],
        display={"gamma": 2.2, "peak_cd_m2": 200},
        conditions={"bright": stimulus, "dim": stimulus | {"bar_level": 100}},
        procedure={"method": "bayesian", "trials_per_set": 9},
    )
    simulate_dataset(study, [Observer("a", lambda *_: 50, lambda *_: 2)], tmp_path / "data")
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    report = (tmp_path / "report.html").read_text("utf-8")
    for said in (
        "9 trials in each condition",
        "mean 100 cd/m²",
        "target left the screen",
        "(51.1 deg/s)",
        "mean light",
    ):
        assert said in report
