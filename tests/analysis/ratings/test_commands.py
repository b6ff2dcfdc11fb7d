"""Ratings through the commands: from `init` to a model that the skipper takes."""

import numpy as np
import pandas as pd
import pytest

import critfps
from analysis.ratings.notes import RatingModelCaution
from critfps.video.sample import write_sample_clip
from experiment.simulation.observers import SimulatedPresenter
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers
from tests.analysis.ratings.panels import RATES_HZ, analysed, panel
from tests.experiment.helpers import Rater, rating_study, sit_once, trial_at


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_preset_is_simulated_analysed_and_used(cli, folder):
    assert cli("init", "s.toml", "--preset", "rating").stderr == ""
    assert "is an assumption" in cli("simulate", "s.toml", "--participants", 12, "--awkward", "--out", "data").stdout
    assert "540 ratings of 3 sets by 12 simulated observers, from 1 to 5" in cli("analyze", "data", "--out", "o").stdout
    scores, raters, found = (pd.read_csv(f"o/{name}.csv") for name in ("ratings", "raters", "rating_thresholds"))
    assert list(scores)[:7] == ["set", "frame_rate_hz", "n", "mean", "score", "score_low", "score_high"]
    assert list(raters)[:3] == ["participant", "bias", "inconsistency"] and {*scores.n} == {36}
    assert list(found)[:5] == ["set", "threshold_hz", "low_hz", "high_hz", "reason"] and {*found.rating_loss} == {0.4}
    assert {*pd.concat([scores, raters, found]).source} == {"simulated"}
    assert all("SIMULATED DATA" in path.read_text("utf-8") for path in folder.glob("o/figures/*.svg"))
    assert "5 for “Excellent”" in (folder / "o/report.html").read_text("utf-8")
    meaning = "at most 0.4 points worse than 120 Hz, on a scale from 1 to 5"
    assert meaning in cli("predict", "o/model.json", "--speed-deg-s", 20, "--exposure-ms", 5).stderr
    write_sample_clip(folder / "clip.mp4")
    skipped = cli("skip", "clip.mp4", "--model", "o/model.json", "--exposure-ms", 5, "--pixels-per-degree", 20)
    assert meaning in skipped.stdout


@pytest.mark.parametrize("shutter_deg", [0, 180])
def test_the_model_recovers_a_known_plane(tmp_path, shutter_deg):
    random, rows = np.random.default_rng(0), []
    for speed, share in [(speed, share) for speed in (5, 20, 40) for share in (0.4, 2)]:
        exposure = {"shutter_deg": share * shutter_deg} if shutter_deg else {"exposure_ms": share * 10}
        rate_hz = 50.0
        for _ in range(30):
            rate_hz = 45 + 0.5 * speed - 300 * (share * shutter_deg / 360 / rate_hz or share / 100)
        for who, hz in [(who, hz) for who in range(20) for hz in RATES_HZ]:
            rating = 80 + who / 4 - 10 * (1 / hz - 1 / 120) / (1 / rate_hz - 1 / 120) + random.normal(0, 1)
            rows.append({"participant": who, "speed_deg_s": speed, **exposure, "frame_rate_hz": hz, "rating": rating})
    model = analysed(pd.DataFrame(rows), tmp_path, rating_loss=10).fits[0].model
    for name, truth in (("intercept_hz", 45), ("speed_hz_per_deg_s", 0.5), ("exposure_hz_per_s", -300)):
        low, high = model.intervals_95[name]
        assert low < truth < high and high - low < 0.3 * abs(truth)
    assert (model.participants, model.reference_hz, model.rating_loss) == (20, 120, 10)


def test_a_model_leaves_out_sets_with_a_bound_or_another_best_rate_and_says_so(tmp_path):
    table = panel(1, 30, costs={"1": 0, "10": 0.04, "20": 0.05, "30": 0.06}, repeats=2)
    table = table.assign(speed_deg_s=table["clip"])[(table["clip"] != "30") | (table.frame_rate_hz < 120)]
    model = analysed(table, tmp_path).fits[0].model
    assert model.measured_range.speed_deg_s == (10, 20)
    assert all(
        words in " ".join(model.notes) for words in ("1 of 4 sets lose less", "is not 120 Hz", "exposure is not known")
    )


def test_where_scores_level_off_at_a_floor_the_model_follows_them_and_not_their_lines(tmp_path):
    tables = [
        panel(
            speed,
            30,
            costs={"a": 0.06},
            repeats=3,
            curve=lambda gap_ms, speed=speed: np.minimum(gap_ms * speed / 5, 30),
        ).assign(clip=speed, speed_deg_s=speed, exposure_ms=5)
        for speed in (10, 20, 40)
    ]
    results = analysed(pd.concat(tables), tmp_path)
    assert (
        all(each.misfits for each in results.sets) and results.fits[0].model.intervals_95["speed_hz_per_deg_s"][0] > 0
    )


@pytest.mark.parametrize(("angles_deg", "is_uncertain"), [((175, 180), True), ((45, 180), False)])
def test_a_model_says_where_its_sets_leave_it_open(tmp_path, angles_deg, is_uncertain):
    cells = {f"{speed} {angle}": 0.03 + speed / 1000 for speed in (5, 20, 40) for angle in angles_deg}
    table = panel(6, 30, costs=cells, repeats=2)
    table[["speed_deg_s", "shutter_deg"]] = table["clip"].str.split(expand=True)
    assert (
        RatingModelCaution.UNCERTAIN in {note.kind for note in analysed(table, tmp_path).fits[0].cautions}
    ) == is_uncertain


def test_conditions_get_their_own_models_and_jitter_gets_none(cli, folder):
    shared = 'blocks = [["A", "G"]]\n[procedure]\ntask = "rating"\nscale = [0, 9]\n'
    (folder / "c.toml").write_text(
        f"{shared}levels = [20, 30, 120]\n[conditions.bright]\n[conditions.dim]\nbar_level = 99"
    )
    (folder / "j.toml").write_text(f'{shared}variable = "jitter_ms"\nrate_hz = 48\nlevels = [0, 6, 12]')
    for name in "cj":
        assert cli("simulate", f"{name}.toml", "--participants", 20, "--out", name).status == 0
    assert cli("analyze", "c", "--main-condition", "dim", "--out", "o").status == 0
    assert (
        critfps.load_model("o/model.json")
        == critfps.load_model("o/models/dim.json")
        != critfps.load_model("o/models/bright.json")
    )
    assert "moved the jitter" in cli("analyze", "j", "--out", "o").stderr and not list(folder.glob("o/**/*.json"))
    found = pd.read_csv("o/rating_thresholds.csv")
    assert found.threshold_jitter_ms.tolist() == pytest.approx([3.4, 5.5], rel=0.25)
    assert (found.low_ms < found.threshold_jitter_ms).all() and "jitter_ms" in pd.read_csv("o/ratings.csv")


def test_sessions_on_two_scales_are_not_pooled(cli, folder):
    sit_once(folder / "data", rating_study(), Rater(), participant="a")
    sit_once(folder / "other", rating_study(scale=[1, 7]), Rater(), participant="b")
    done = cli("analyze", "data", "other", "--out", "o")
    assert done.status == 2 and "more than one scale" in done.stderr and not (folder / "o").exists()


def test_the_notebook_has_the_tables_and_users_text_stays_text(tmp_path):
    table = panel(2).replace({"slow": "=1+1", "walk": "<script>", "pan": "$x^$ 映像", "R00": "007"})
    with pytest.warns(UserWarning, match="no model"):
        results = critfps.analyze(table, out=tmp_path, scale=(1, 5), rating_loss=0.5, better="high")
    assert {*results.rating_thresholds.set} == {*table["clip"]} and "007" in {*results.raters.participant}
    assert results.thresholds.empty and len(results.ratings) == 15 and "<script>" not in results.report_html
    assert "'=1+1" in (tmp_path / "ratings.csv").read_text("utf-8")


def test_a_labs_own_table_of_our_name_is_kept(cli, folder):
    panel(3).assign(format_version=1).to_csv("ratings.csv", index=False)
    before, done = (folder / "ratings.csv").read_bytes(), cli("analyze", "ratings.csv", "--out", ".")
    assert "ratings.csv is not from critfps" in done.stderr and (folder / "ratings.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--rating-loss 4", "less than the whole scale"),
        ("--rating-loss 0", "give a number"),
        ("--scale 5:1", "--scale needs"),
        ("--scale 1-5", "--scale needs"),
        ("--estimator reversals", "--estimator does not apply"),
    ],
)
def test_options_that_cannot_work_are_refused(cli, folder, options, complaint):
    panel(4).to_csv("t.csv", index=False)
    done = cli("analyze", "t.csv", "--out", "o", *options.split())
    assert done.status == 2 and complaint in done.stderr and not (folder / "o").exists()


def test_simulated_raters_differ_as_is_printed_and_follow_a_pilots_model(tmp_path):
    study = rating_study(scale=[0, 9])
    pilot = critfps.Model(
        intercept_hz=30,
        exposure_hz_per_s=0,
        speed_hz_per_deg_s=0,
        source="pilot",
        task="rating",
        reference_hz=60,
        rating_loss=20,
        rating_scale=(0, 100),
        between_viewer_sd_hz=0.1,
        measured_range=critfps.load_model().measured_range,
    )
    people = [
        SimulatedPresenter(each, study, each.participant)
        for each in draw_observers(Population(study=study, model=pilot), 200)
    ]
    ratings = np.array(
        [
            [[int(each.show_trial(trial_at(study, hz)).response) / 9 for _ in range(20)] for hz in (30, 60)]
            for each in people
        ]
    )
    assert np.diff(ratings.mean(axis=(0, 2))).item() == pytest.approx(0.2, abs=0.015)
    assert ratings[:, 0].mean(axis=1).std() == pytest.approx(0.09, abs=0.015)
    assert np.median(ratings[:, 0].std(axis=1)) == pytest.approx(0.15, abs=0.015)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_plan_predicts_the_error_that_analyze_then_reports(cli, folder):
    cli("init", "s.toml", "--preset", "rating")
    planned = cli("plan", "s.toml", "--participants", 5, "--participants", 40, "--studies", 60, "--pool", 10)
    assert "drawn from 80 raters" in planned.stdout and "is an assumption" in planned.stdout
    small, large = pd.read_csv("s_plan/plan.csv").itertuples()
    assert (large.test_trials, large.power_level) == (45, 1) and small.threshold_rms_hz > 2 * large.threshold_rms_hz
    cli("simulate", "s.toml", "--participants", 40, "--out", "data")
    cli("analyze", "data", "--out", "o")
    found = pd.read_csv("o/rating_thresholds.csv")
    assert (found.high_hz - found.low_hz).mean() / 4 == pytest.approx(large.threshold_rms_hz, rel=0.35)
