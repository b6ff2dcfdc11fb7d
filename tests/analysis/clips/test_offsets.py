"""Known offsets are recovered, and the advice satisfies the share that it states."""

import dataclasses
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import critfps
from analysis.clips.offsets import satisfying_offset, threshold_advice
from experiment.checks.clips import clip_cautions
from tests.experiment.clips.made import loaded, pan, sent_by_skip, write_clip, write_study

OFFSETS = {"variable": "offset_hz"}
TRUTHS_HZ = {f"P{n}": offset_hz for n, offset_hz in enumerate([-14, -7, -3, 0, 0.5, 4, 9, 15])}


def analysed(cli, folder, study, *options):
    simulated = cli("simulate", study, *options, "--out", folder / "data")
    assert simulated.status == 0, simulated.stderr
    done = cli("analyze", folder / "data", "--out", folder)
    assert done.status == 0, done.stderr
    return done


def observers(folder, offsets_hz):
    table = pd.DataFrame(
        {"participant": list(offsets_hz), "threshold_offset_hz": list(offsets_hz.values()), "spread_hz": 2}
    )
    table.to_csv(folder / "observers.csv", index=False)
    return "--observers", folder / "observers.csv"


@pytest.mark.parametrize(("task", "limit_hz"), [("jerky", 1.5), ("compare", 2.5)])
def test_known_offsets_are_recovered_on_both_sides_of_zero(cli, clips, tmp_path, task, limit_hz):
    study = write_study(
        tmp_path, {"a": clips / "speeding.mp4"}, procedure=OFFSETS | {"task": task, "fine_reversals": 24}
    )
    analysed(cli, tmp_path, study, *observers(tmp_path, TRUTHS_HZ))
    found = pd.read_csv(tmp_path / "thresholds.csv", index_col="participant")
    errors_hz, truths_hz = found.threshold_offset_hz - (truths := pd.Series(TRUTHS_HZ)), truths[found.index]
    assert errors_hz.count() == 8 and (errors_hz**2).mean() ** 0.5 < limit_hz
    assert truths_hz.between(found.low_hz, found.high_hz).sum() >= 7
    assert cli("analyze", tmp_path / "thresholds.csv", "--study", study, "--out", tmp_path / "again").status == 0
    first, again = (pd.read_csv(each / "offsets.csv").use_offset_hz for each in (tmp_path, tmp_path / "again"))
    assert first.equals(again)


@pytest.mark.parametrize("share", [0.5, 0.9, 0.95])
@pytest.mark.parametrize(("people", "highest_hz", "draws"), [(4, np.inf, 3000), (12, np.inf, 1000), (12, 12, 120)])
def test_the_offset_satisfies_its_share_and_its_interval_covers(share, people, highest_hz, draws):
    population, found = stats.norm(6, 6), []
    for values in population.rvs((draws, people), np.random.default_rng(people)):
        found.append(satisfying_offset(values.clip(max=highest_hz), (values > highest_hz).astype(int), share))
    offsets_hz, lows_hz, highs_hz = np.transpose(found)
    assert population.cdf(offsets_hz).mean() == pytest.approx(share, abs=0.3 / draws**0.5 + 0.003)
    covers = (lows_hz < population.ppf(share)) & (population.ppf(share) < highs_hz)
    assert covers.mean() == pytest.approx(0.95, abs=0.6 / draws**0.5)


def test_the_command_sends_the_frames_and_saves_the_bits_of_its_row(cli, clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "-my $clip.mp4").write_bytes((clips / "speeding.mp4").read_bytes())
    study = write_study(
        tmp_path, {"a": tmp_path / "-my $clip.mp4", "b": clips / "ntsc.mp4"}, {"max_hz": 144}, procedure=OFFSETS
    )
    done, rows = analysed(cli, tmp_path, study), pd.read_csv(tmp_path / "offsets.csv").fillna({"set": ""})
    row = rows[(rows["set"] == "a") & (rows.share == 0.9)].iloc[0]
    numbers, _, summary = sent_by_skip(cli, tmp_path, *shlex.split(row.command)[2:])
    assert numbers == loaded(study).measured_clips["a"].version_at(row.use_offset_hz).frames
    assert row.frames_saved == pytest.approx(1 - len(numbers) / 144, abs=1e-4) and row.command in done.stdout
    assert 100 * row.bits_saved == pytest.approx(float(re.search(r"Bits saved +([\d.-]+)%", summary)[1]), abs=1)
    by_share = rows[rows["set"] != ""].groupby("share").use_offset_hz.max()
    assert rows[rows["set"] == ""].dropna(subset="share").use_offset_hz.ge(by_share.to_numpy()).all()
    assert (rows.use_offset_hz >= rows.offset_hz).all() and (rows.low_hz <= rows.offset_hz).all()
    assert "skip FOLDER/ntsc.mp4 " in done.stdout and "Replace FOLDER" in done.stderr
    again = cli("analyze", tmp_path / "data", "--study", study, "--out", tmp_path)
    assert (clips / "ntsc.mp4").as_posix() in again.stdout and "FOLDER" not in again.stdout + again.stderr
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "a camera of 119.88 and 240 Hz, the model thesis" in page and "Simulated data" in page


def test_coarse_levels_err_on_the_safe_side(cli, clips, tmp_path):
    """A steady pan at 120 Hz has one choice of frames for all these people."""
    truths_hz = {f"P{n}": offset_hz for n, offset_hz in enumerate([-1, 2, 5, 7, 9, 10])}
    analysed(
        cli,
        tmp_path,
        write_study(tmp_path, {"a": clips / "ntsc.mp4"}, procedure=OFFSETS),
        *observers(tmp_path, truths_hz),
    )
    middle = pd.read_csv(tmp_path / "offsets.csv").iloc[0]
    assert middle.use_offset_hz >= 10 and middle.low_hz < -1 < 10 < middle.high_hz


@pytest.mark.parametrize(("offset_hz", "use_hz"), [(-5, -4), (-200, -28), (200, None)])
def test_one_viewer_gets_only_their_own_offset(cli, clips, tmp_path, offset_hz, use_hz):
    study = write_study(tmp_path, {"a": clips / "speeding.mp4"}, procedure=OFFSETS)
    done = analysed(cli, tmp_path, study, *observers(tmp_path, {"P": offset_hz}))
    assert pd.read_csv(tmp_path / "offsets.csv").satisfies.tolist() == ["all"] and "three or more" in done.stderr
    assert f"--offset-hz {use_hz} " in done.stdout if use_hz else "critfps skip" not in done.stdout


def test_another_labs_table_needs_only_names_offsets_and_answers(cli, tmp_path):
    random = np.random.default_rng(0)
    rows = [
        (who, clip, level, "jerky" if level < truth_hz + harder_hz + random.normal(0, 2) else "smooth")
        for who, truth_hz in TRUTHS_HZ.items()
        for clip, harder_hz in (("A", 0), ("rain", 6))
        for level in [*range(-24, 33, 4)] * 4
    ]
    pd.DataFrame(rows, columns=["participant", "clip", "offset_hz", "response"]).to_csv(tmp_path / "t.csv", index=False)
    done = cli("analyze", tmp_path / "t.csv", "--out", tmp_path / "out")
    middle = pd.read_csv(tmp_path / "out" / "offsets.csv").query("share == 0.5").set_index("set")
    assert middle.offset_hz.tolist() == pytest.approx([6.6, 0.6, 6.6], abs=1) and middle.bits_saved.isna().all()
    assert "No record says how" in done.stderr and "Effect of set: F(1, 7)" in done.stdout


@pytest.mark.parametrize("procedure", [OFFSETS | {"levels": [-25, -15, -5, 5, 20, 150]}, {"levels": [20, 30, 48, 120]}])
def test_ratings_are_set_against_the_bits_saved(cli, clips, tmp_path, procedure):
    sets = {"a": clips / "speeding.mp4", "b": clips / "steady.mp4"}
    study = write_study(tmp_path, sets, procedure=procedure | {"task": "rating"})
    done, scores = analysed(cli, tmp_path, study), pd.read_csv(tmp_path / "ratings.csv")
    assert scores.frames_saved.corr(scores.score) < -0.6 and (tmp_path / "figures" / "savings.svg").exists()
    assert scores.bits_saved.between(-0.5, 1).all() and ("critfps skip" in done.stdout) == ("variable" in procedure)
    assert "holds only for a camera of 240 Hz" in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert f"</td><td>{procedure['levels'][0]}</td>" in page  # in the table of each stimulus, even if it is negative
    assert "on the worst clip" in cli("plan", study, "--pool", 10, "--studies", 10, "--participants", 5).stdout


def test_sessions_with_other_frames_for_an_offset_are_not_pooled(cli, clips, tmp_path):
    for name, display in (("fast", {}), ("slow", {"max_hz": 144})):
        study = write_study(tmp_path, {"a": clips / "steady.mp4"}, display, procedure=OFFSETS | {"levels": [-9, 0, 9]})
        cli("simulate", study, *observers(tmp_path, {name: 0}), "--out", tmp_path / name)
    done = cli("analyze", tmp_path / "fast", tmp_path / "slow", "--out", tmp_path / "out")
    assert done.status == 2 and "up to 120 Hz" in done.stderr


def test_plan_says_what_it_assumes_and_how_many_are_satisfied(cli, clips, tmp_path):
    study = write_study(tmp_path, {"a": clips / "speeding.mp4"}, procedure=OFFSETS)
    done = cli("plan", study, "--pool", 60, "--studies", 60, "--participants", 5, "--participants", 20)
    plan = pd.read_csv(tmp_path / "study_plan" / "plan.csv").query("method == 'staircase'")
    assert plan.satisfied_share.between(0.85, 0.99).all() and plan.mean_rms_hz.is_monotonic_decreasing
    assert "do not look at the clips" in done.stdout


def test_a_notebook_gets_the_tables_and_a_clips_name_stays_text(cli, clips, tmp_path):
    study = write_study(tmp_path, {"007": clips / "speeding.mp4"}, procedure=OFFSETS)
    assert cli("simulate", study, "--participants", 4, "--out", tmp_path / "data").status == 0
    with pytest.warns(UserWarning, match="Replace FOLDER"):
        results = critfps.analyze(tmp_path / "data")
    assert {*results.clips["set"], *results.offsets["set"], *results.thresholds["clip"]} == {"007"}
    assert results.offsets.share.dropna().tolist() == [0.5, 0.9, 0.95] and results.model is None


def thresholds_of(by_clip):
    """A threshold is a number, None, or a bound such as ">2"."""
    rows = [
        {"clip": clip, "participant": who, "condition": "", "group": "", "low": np.nan, "high": np.nan}
        | dict.fromkeys(("threshold", "at_least", "at_most"), np.nan)
        | {{">": "at_least", "<": "at_most"}.get(str(value)[0], "threshold"): float(str(value or "nan").lstrip("<>"))}
        for clip, values in by_clip.items()
        for who, value in enumerate(values)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    ("values", "offset_hz", "side"),
    [([3, 25, -4], 25, 0), ([">2", 25, 1], 25, 1), (["<-28", 5], 5, 0), (["<-28", "<-20"], -20, -1)],
)
def test_the_most_sensitive_viewer_among_bounds(values, offset_hz, side):
    advice = [*threshold_advice(thresholds_of({"a": values}))][-1]
    assert (advice.satisfies, advice.estimate.offset_hz, advice.side) == ("all", offset_hz, side)


def test_the_offset_for_all_clips_holds_although_people_differ_in_their_hardest_clip():
    random = np.random.default_rng(0)

    def people(count):
        return random.normal(5, 4.5, (count, 1)) + random.normal(0, 4, (count, 8))

    needed_hz, satisfied = people(20_000).max(axis=1), {0.5: [], 0.9: [], 0.95: []}
    for _ in range(25):
        for each in threshold_advice(thresholds_of(dict(zip("abcdefgh", people(25).T, strict=True)))):
            if not each.clip and each.satisfies == "share":
                satisfied[each.share].append(np.mean(needed_hz <= each.estimate.offset_hz))
    assert [np.mean(each) for each in satisfied.values()] == pytest.approx([*satisfied], abs=0.04)


def test_there_is_no_offset_for_all_clips_if_one_has_no_thresholds():
    advices = threshold_advice(thresholds_of({"easy": [1, 2, 3], "mid": [4, 5, 6], "hard": [None] * 3}))
    assert {each.clip for each in advices} == {"easy", "mid"}


@pytest.mark.parametrize(("levels", "is_warned"), [([-25, -15, -5, 5, 20, 200], False), ([-25, -20, -15, -5], True)])
def test_the_offset_for_a_loss_is_recovered_and_a_skipped_best_level_is_named(cli, clips, tmp_path, levels, is_warned):
    path = write_study(
        tmp_path, {"a": clips / "speeding.mp4"}, procedure=OFFSETS | {"task": "rating", "levels": levels}
    )
    frame_ms = {each.level: 600 / len(each.frames) for each in loaded(path).clip.versions}
    random, points_per_ms = np.random.default_rng(1), 1 / (frame_ms[-15] + frame_ms[-25] - 2 * frame_ms[levels[-1]])
    rows = [
        (who, "a", level, 1000 / ms, 4.2 - 2 * points_per_ms * (ms - frame_ms[levels[-1]]) + random.normal(0, 0.1))
        for who in range(20)
        for level, ms in frame_ms.items()
    ]
    table = pd.DataFrame(rows, columns=["participant", "clip", "offset_hz", "frame_rate_hz", "rating"])
    table.to_csv(tmp_path / "t.csv", index=False)
    done = cli("analyze", tmp_path / "t.csv", "--study", path, "--rating-loss", 1, "--out", tmp_path / "out")
    [row] = pd.read_csv(tmp_path / "out" / "offsets.csv").itertuples()
    assert row.offset_hz == pytest.approx(-20, abs=1.5) and row.against_hz == levels[-1]
    assert row.use_offset_hz == min(level for level in levels if level >= row.offset_hz)
    assert (
        ("skips frames too" in done.stderr) == ("skips frames even" in str([*clip_cautions(loaded(path))])) == is_warned
    )


def test_a_column_of_offsets_in_a_table_of_the_thesiss_sets_is_only_a_remark(cli, tmp_path):
    rows = [
        (who, label, hz, hz - 50, "jerky" if hz < 45 else "smooth")
        for who in "xyz"
        for label in "ABC"
        for hz in (30, 40, 50, 60) * 5
    ]
    pd.DataFrame(rows, columns=["participant", "set", "frame_rate_hz", "offset_hz", "response"]).to_csv(
        tmp_path / "t.csv", index=False
    )
    assert cli("analyze", tmp_path / "t.csv", "--out", tmp_path / "out").status == 0
    assert pd.read_csv(tmp_path / "out" / "thresholds.csv").threshold_hz.tolist() == pytest.approx([45] * 9, abs=1)


def test_a_study_file_that_is_not_the_tables_own_is_refused(cli, clips, tmp_path):
    analysed(cli, tmp_path, study := write_study(tmp_path, {"a": clips / "speeding.mp4"}, procedure=OFFSETS))
    assert cli("analyze", tmp_path / "sessions.csv", "--study", study, "--out", tmp_path / "out").status == 0
    for clip, display in (
        ("steady.mp4", {}),
        ("speeding.mp4", {"distance_cm": 140}),
        ("speeding.mp4", {"max_hz": 144}),
    ):
        other = write_study(tmp_path, {"a": clips / clip}, display, "other.toml", procedure=OFFSETS)
        done = cli("analyze", tmp_path / "sessions.csv", "--study", other, "--out", tmp_path / "out")
        assert done.status == 2 and "not the one that these tables come from" in done.stderr


def test_what_the_command_would_do_differently_is_said(cli, clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (model := critfps.load_model("thesis")).save("mine.json")
    sets = {"a/1": {"clip": clips / "speeding.mp4", "start_s": 0.2}, "whole": clips / "speeding.mp4"}
    done = analysed(cli, tmp_path, write_study(tmp_path, sets, procedure=OFFSETS, skipper={"model": "mine.json"}))
    assert "Only a part of a/1 was" in done.stderr and "has changed" not in done.stderr
    assert "--out a_1_skipped.mp4" in done.stdout and "--out whole_skipped.mp4" in done.stdout
    dataclasses.replace(model, intercept_hz=60).save("mine.json")
    assert "mine.json has changed" in cli("analyze", "data", "--out", "again").stderr


def test_a_table_with_other_levels_than_the_studys_gets_one_of_its_own(cli, clips, tmp_path):
    rows = [(who, "a", hz, "jerky" if hz < 2 else "smooth") for who in "xy" for hz in (-15, -5, 5, 15) * 6]
    pd.DataFrame(rows, columns=["participant", "clip", "offset_hz", "response"]).to_csv(tmp_path / "t.csv", index=False)
    study = write_study(tmp_path, {"a": clips / "speeding.mp4"}, procedure=OFFSETS)
    assert "--offset-hz 5 " in cli("analyze", tmp_path / "t.csv", "--study", study, "--out", tmp_path / "out").stdout


def test_an_offset_that_costs_bits_is_warned_of(cli, tmp_path):
    """The encoder finds the motion between neighbouring frames, and loses it between distant ones."""
    write_clip(tmp_path / "a.mp4", pan(speeds_deg_s=(100, 100), size_px=(320, 176)))
    study = write_study(tmp_path, {"a": "a.mp4"}, procedure=OFFSETS | {"levels": [-30, -15, 0, 200]})
    done = analysed(cli, tmp_path, study, *observers(tmp_path, {"P": -22}))
    assert pd.read_csv(tmp_path / "offsets.csv").bits_saved[0] < 0 and "more bits than the full rate" in done.stderr
