import shutil

import numpy as np
import pandas as pd
import pingouin
import pytest
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import critfps
from analysis.pipeline import AnalysisOptions, analyse
from analysis.planning.observer_pool import measure
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.report.figures import _stamped
from analysis.report.panels import WIDTH_IN, exposure_legend
from analysis.stats.arrays import Observations
from analysis.stats.surfaces import fit_surface
from experiment.display.presenter import WindowPresenter
from experiment.procedures.schedule import Schedule
from experiment.simulation.population import Population
from experiment.simulation.sessions import simulate_dataset
from experiment.study.scenes import scene_of
from tests.analysis.awkward_people import as_analysed
from tests.analysis.tables import analysed, long_table
from tests.experiment.helpers import FakePanel, frames_lit, quits_at, sit_once, study_of, traits_of
from tests.experiment.strangers import shutter_watcher, with_angles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PLANE = (43, -200, 0.27)


def angle_table(seed=0, people=8, angles_deg=(90, 180, 360), noise_hz=1.2, level_sd_hz=4):
    """Each threshold solves the plane's equation at its own exposure."""
    draw, rows = np.random.default_rng(seed), []
    for person, level_hz in enumerate(draw.normal(0, level_sd_hz, people)):
        for speed, angle in np.broadcast(np.array([[6], [24], [48]]), angles_deg):
            true_hz = np.roots([1, -(PLANE[0] + PLANE[2] * speed + level_hz), -PLANE[1] * angle / 360]).max()
            rows.append((f"P{person}", speed, angle, true_hz + draw.normal(0, noise_hz)))
    return pd.DataFrame(rows, columns=["participant", "speed_deg_s", "shutter_deg", "threshold_hz"])


def coefficients(model):
    return model.intercept_hz, model.exposure_hz_per_s, model.speed_hz_per_deg_s


def test_each_showing_of_a_comparison_has_its_own_exposure():
    study = study_of(**with_angles([180], [40]), procedure={"task": "compare", "duration_s": 0.3, "practice_trials": 0})
    panel, trial = FakePanel(144, 30), Schedule(study, study.blocks, "seed").next_trial()
    presenter = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock)
    panel.press_at((3, "j"))
    presenter.show_trial(trial)
    rows = [frame.pixels for _, frame, _ in frames_lit(panel) if frame.pixels.size > 1]
    ramps_px = [((row > 0) & (row < 255)).sum() / 2 for row in (rows[0], rows[-1])]
    rates_hz = (144, 20) if trial.reference_is == "first" else (20, 144)
    assert ramps_px == pytest.approx([40 * 41.38 / hz / 2 for hz in rates_hz], abs=1.5)
    assert np.array_equal(rows[0], scene_of(study, "", 40, 500 / rates_hz[0]).frame(trial.showings[0].start_s).pixels)


@pytest.mark.parametrize("task", ["jerky", "compare"])
@pytest.mark.parametrize("method", ["staircase", "constant", "bayesian"])
def test_a_session_resumes_and_its_table_gives_the_same_without_its_record(tmp_path, method, task):
    settings = with_angles([90, 180], [6, 48])
    settings["blocks"].append(["O"])
    study = study_of(**settings, procedure={"method": method, "task": task, "practice_trials": 0})
    sit_once(tmp_path, study, quits_at(9))
    files, record = sit_once(tmp_path, study)
    assert record.trials == sit_once(tmp_path / "unbroken", study)[1].trials
    shutil.rmtree(tmp_path / "unbroken")
    table = pd.read_csv(files.csv)
    wanted_ms = (1000 * table.shutter_deg / 360 / table.frame_rate_hz).fillna(10)
    assert table.exposure_ms.tolist() == pytest.approx(wanted_ms.tolist()) and table.shutter_deg.nunique() == 2
    if task == "compare":
        assert table.reference_exposure_ms.tolist() == pytest.approx((table.shutter_deg / 51.84).fillna(10).tolist())
    with_record = critfps.analyze(tmp_path).thresholds
    alone = critfps.analyze(shutil.copy(files.csv, tmp_path.parent / f"{method}{task}.csv")).thresholds
    assert len(alone) == 5 and alone.threshold_hz.tolist() == pytest.approx(
        with_record.threshold_hz.tolist(), 0.02, nan_ok=True
    )


@pytest.mark.parametrize(
    ("method", "display"), [("staircase", {}), ("bayesian", {}), ("bayesian", {"refresh": "fixed", "max_hz": 240})]
)
def test_the_thresholds_of_people_who_see_each_showings_blur_are_recovered(method, display):
    study = study_of(**with_angles([90, 180, 360]), display=display, procedure={"method": method})
    pool = measure(study, {n: shutter_watcher(n, PLANE) for n in range(12)})
    assert np.abs(np.nanmean([each.estimated / each.truths for each in pool], axis=0) - 1).max() < 0.05


def test_an_assumed_viewers_threshold_lies_on_the_plane_at_its_own_exposure():
    threshold_hz = Population(study=study_of()).threshold(24, 0, 360)
    assert threshold_hz == pytest.approx(40.44 - 153.2 / threshold_hz + 0.323 * 24)


def test_exact_thresholds_give_the_plane_back(tmp_path):
    table = angle_table(noise_hz=0, level_sd_hz=0)
    assert coefficients(analysed(tmp_path, table).model) == pytest.approx(PLANE, rel=1e-3)
    assert coefficients(analysed(tmp_path, angle_table(noise_hz=0)).model)[1:] == pytest.approx(PLANE[1:], rel=3e-3)


@pytest.mark.parametrize(("angles_deg", "within_hz_per_s"), [((90, 180, 270), 14), ((172.8, 180), 400)])
def test_the_plane_is_not_biased_where_the_measured_exposure_would_bias_it(angles_deg, within_hz_per_s):
    """Two of cinema's angles lie so close that one study's slope has an SD of about 1500 Hz per second."""
    ours, naive, covered = [], [], []
    for seed in range(120):
        table = angle_table(seed, angles_deg=angles_deg, noise_hz=2.5)
        plane = fit_surface(Observations.of(as_analysed(table.assign(exposure_ms=0, condition=""))))
        ours.append([plane.coefficient("exposure"), plane.coefficient("speed")])
        low, high = plane.interval("exposure")
        covered.append(low < PLANE[1] < high)
        people = pd.get_dummies(table.participant, dtype=float)
        design = np.column_stack([table.shutter_deg / 360 / table.threshold_hz, table.speed_deg_s, people])
        naive.append(np.linalg.lstsq(design, table.threshold_hz)[0][0])
    exposure_hz_per_s, speed_hz_per_deg_s = np.median(ours, axis=0)
    assert abs(exposure_hz_per_s - PLANE[1]) < within_hz_per_s and np.mean(covered) > 0.9
    assert speed_hz_per_deg_s == pytest.approx(PLANE[2], rel=0.07)
    assert np.mean(naive) < 1.2 * PLANE[1]


def test_the_anova_is_over_the_angles_and_the_tables_say_so(cli, tmp_path):
    (table := angle_table()).rename(columns={"shutter_deg": "Shutter angle (°)"}).to_csv(
        tmp_path / "t.csv", index=False
    )
    assert cli("analyze", tmp_path / "t.csv", "--out", tmp_path / "a").status == 0
    tests, pairs, found = (pd.read_csv(tmp_path / "a" / f"{name}.csv") for name in ("tests", "posthoc", "thresholds"))
    wanted = pingouin.rm_anova(table, "threshold_hz", ["speed_deg_s", "shutter_deg"], "participant").F
    assert tests.F[tests.test == "rm_anova_2way"].tolist() == pytest.approx(wanted.tolist())
    assert tests.shutter_deg[tests.test == "anova"].tolist() == [90, 180, 360] and tests.exposure_ms.isna().all()
    assert {*pairs.level_b[pairs.effect == "exposure"]} == {180, 360} and {*pairs.exposure_by} == {"shutter_deg"}
    assert found.exposure_ms.tolist() == pytest.approx((found.shutter_deg / 0.36 / found.threshold_hz).tolist(), 1e-5)
    report = (tmp_path / "a" / "report.html").read_text("utf-8")
    assert "10° more shutter angle lowers" in report and "180 ms" not in report and " 0 ms" not in report
    assert cli("analyze", tmp_path / "a" / "thresholds.csv", "--out", tmp_path / "b").status == 0
    assert pd.read_csv(tmp_path / "b" / "tests.csv").F.tolist() == pytest.approx(tests.F.tolist(), rel=1e-4)


def test_the_interaction_that_angles_have_by_themselves_decides_no_hypothesis(tmp_path):
    results = analysed(tmp_path, angle_table(noise_hz=0.2))
    assert next(each for each, _ in results.tests if each.effect == "speed:exposure").result.corrected_p < 0.001
    assert [verdict.ruling for verdict in results.verdicts] == ["supported"] * 2 + ["not testable"] * 2


def test_a_hypothesis_is_judged_on_the_sets_that_can_test_it(tmp_path):
    verdicts = analysed(tmp_path, pd.concat([angle_table(angles_deg=[180]), long_table(labels="DF")])).verdicts
    assert [each.evidence and each.evidence.by_angle for each in verdicts] == [True, False, None, None]
    assert str(verdicts[2].explanation).startswith("among the sets with a shutter angle, only one exposure")


def test_angles_that_may_be_shares_of_a_frame_get_a_question(tmp_path):
    with pytest.raises(critfps.InputError, match="Multiply shares by 360"):
        analysed(tmp_path, angle_table().eval("shutter_deg = shutter_deg / 360"))


def test_one_angle_gives_no_slope_over_exposure(tmp_path):
    results = analysed(tmp_path, angle_table(angles_deg=[180]))
    assert results.model.exposure_hz_per_s == 0 and "180° shutter alone" in " ".join(results.model.notes)
    assert [verdict.ruling for verdict in results.verdicts] == ["supported", *["not testable"] * 3]


def test_times_and_angles_are_tested_apart_and_share_the_model(tmp_path):
    settings = with_angles([90, 360])
    study = study_of(blocks=[*settings["blocks"], list("ACGI")], sets=settings["sets"])
    simulate_dataset(study, people := [shutter_watcher(n, PLANE) for n in range(8)], tmp_path)
    results = analyse(read_inputs([tmp_path], ReadOptions()), AnalysisOptions())
    two_way = [(each.by_angle, each.result.df1) for each, _ in results.tests if each.test == "rm_anova_2way"]
    assert two_way == [(True, 2), (True, 1), (True, 2), (False, 1), (False, 1), (False, 1)]
    assert results.model.provenance["thresholds"] == 80 and results.verdicts[1].evidence.by_angle
    low, high = results.model.intervals_95["exposure_hz_per_s"]
    assert low < np.mean([each.threshold(0, 1000) - each.threshold(0, 0) for each in people]) < high < -100


def test_of_two_columns_the_sets_keep_the_one_that_was_held_fixed(tmp_path):
    for seed in range(20):
        timed, angled = long_table(people=1 + seed % 4, seed=seed), angle_table(seed, people=1 + seed % 4)
        timed["shutter_deg"] = (0.36 * timed.exposure_ms * timed.threshold_hz).round(seed % 2)
        angled["exposure_ms"] = (angled.shutter_deg / 0.36 / angled.threshold_hz).round(1 + seed % 2)
        timed.loc[seed % 9, ["threshold_hz", "shutter_deg"]] = np.nan
        unrelated = [(timed.assign(shutter_deg=angle), 1) for angle in (0, 180, "n/a")]
        for table, angles in ((timed, 1), (angled, 3), *unrelated):
            table.to_csv(tmp_path / "t.csv", index=False)
            assert read_inputs([tmp_path / "t.csv"], ReadOptions()).given.shutter_deg.nunique() == angles


def test_a_file_of_observers_and_plan_take_angles(cli, tmp_path):
    angle_table(people=2, noise_hz=0).assign(spread_hz=0.5).to_csv(tmp_path / "people.csv", index=False)
    assert cli("simulate", "--observers", tmp_path / "people.csv", "--out", tmp_path / "data").status == 0
    found = critfps.analyze(tmp_path / "data").thresholds.threshold_hz
    assert found.tolist() == pytest.approx(angle_table(people=2, noise_hz=0).threshold_hz.tolist(), abs=2)
    sets = "".join(f"[sets.{a}{v}]\nspeed_deg_s = {v}\nshutter_deg = {a}\n" for v in (6, 48) for a in (45, 360))
    (tmp_path / "s.toml").write_text(f'blocks = [["456", "4548", "3606", "36048", "E"]]\n{sets}')
    assert cli("plan", tmp_path / "s.toml", "--pool", 10, "--studies", 20, "--participants", 8).status == 0
    planned = pd.read_csv(tmp_path / "s_plan" / "plan.csv", index_col="method").loc["staircase"]
    assert planned.power_2 > 0.8 and planned.exposure_rms_hz_per_s < 50


@pytest.mark.parametrize("angles", [1, 3, 8])
def test_a_legend_of_angles_leaves_room_for_the_stamp(angles):
    def plot():
        figure = Figure(figsize=(WIDTH_IN, 4))
        extra = [Line2D([], [], label=label) for label in ("our means and plane", "published plane", "published means")]
        exposure_legend(figure, {(-1, 360 / (n + 1)): "black" for n in range(angles)}, extra)
        return figure

    figure = _stamped(plot, "SIMULATED DATA")
    (legend,), (stamp,) = figure.legends, figure.texts
    assert len(legend.texts) == angles + 3 and not legend.get_window_extent().overlaps(stamp.get_window_extent())
