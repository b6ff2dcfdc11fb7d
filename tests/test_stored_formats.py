"""What a release stored must open whole in every later one. Never edit these fixtures; add new ones."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

import critfps
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.report.published import F_VALUES, MEAN_THRESHOLDS_HZ
from experiment.display.diagnosis import diagnose
from experiment.display.probing import probe_display
from experiment.storage import journal
from experiment.storage.dataset import SessionFiles
from experiment.storage.record import read_record
from experiment.study.file import changes_of_meaning, load_study
from experiment.study.settings import Study
from tests.analysis.sensors.traces import even, synthetic
from tests.experiment.clips.made import loaded
from tests.experiment.helpers import FakePanel, Participant, Rater, sit_once, starts_s

V1 = Path(__file__).parent / "fixtures" / "v1"
RESULTS = Path(__file__).parents[1] / "results"


def test_a_version_1_study_and_record_open_and_resume(tmp_path):
    study = load_study(V1 / "study.toml")
    assert (study.seed, study.set_of("slow").exposure_ms, study.procedure.start_hz) == (3, 8, 40)
    shutil.copytree(V1 / "dataset", tmp_path, dirs_exist_ok=True)
    stored = read_record(SessionFiles.of(tmp_path, "007", 1).record)
    assert changes_of_meaning(stored.header.study, study.resolved(pilot=True)) == [
        'rules was "first" and is now "current"'
    ]
    assert [each.trial.level for each in stored.trials[:3]] == [10, 90, 40] and len(stored.trials) == 7
    assert len(stored.trials[1].answer.timing.returned_us) > 30 and not stored.sittings[0]["display_check"]["fit"]
    _, resumed = sit_once(tmp_path, study, source="pilot")
    assert resumed.finished and resumed.trials[:7] == stored.trials and not list(tmp_path.rglob("*.bak"))


def test_a_version_1_session_behind_a_queue_is_reported_as_such(tmp_path, cli):
    shutil.copytree(V1 / "dataset", tmp_path, dirs_exist_ok=True)
    path = SessionFiles.of(tmp_path, "007", 1).record
    assert cli("status", tmp_path).stderr == ""
    entries = journal.read(path).entries
    entries[1]["display_check"]["flips_queued"] = True
    path.unlink()
    writer = journal.Journal(path)
    for entry in entries:
        writer.append(entry)
    assert "7 trials have the clock 'queued'" in cli("status", tmp_path).stdout


def test_a_version_2_record_and_table_open(cli):
    files = SessionFiles.of(V1.with_name("v2") / "dataset", "007", 1)
    timing = read_record(files.record).trials[0].answer.timing
    assert timing.clock == "driver" and set(np.diff(timing.shown_us)) <= {12499, 12500, 12501}
    assert cli("status", files.folder).stderr == ""
    assert set(read_inputs([files.csv], ReadOptions()).trials.clock) == {"driver"}


def test_a_version_2_study_with_conditions_and_its_model_open_and_resume(tmp_path):
    stored = V1.with_name("v2")
    shutil.copytree(stored / "comparison", tmp_path, dirs_exist_ok=True)
    before = read_record(SessionFiles.of(tmp_path, "007", 1).record)
    _, resumed = sit_once(tmp_path, load_study(stored / "study.toml"), source="pilot")
    assert resumed.finished and resumed.trials[:5] == before.trials and not list(tmp_path.rglob("*.bak"))
    assert {(each.trial.condition, each.trial.reference.plan.rate_hz) for each in resumed.trials} == {
        ("bright", 80),
        ("dim", 80),
    }
    model = critfps.load_model(stored / "model.json")
    assert (model.task, model.source, model.luminance.reference) == ("jerky", "simulated", 200)


def test_a_version_2_bayesian_comparison_goes_on_as_its_release_would_have(tmp_path):
    by_the_release = "G40 A52 G94 A78 G70 A108 G78 G78 G116 A82 A90 A90 A86 A92 A96 G86 G94 G90 G96 G90 G92 G98 A84 A96"
    stored = V1.with_name("v2_bayesian")
    shutil.copytree(stored / "dataset", tmp_path / "resumed")
    study = load_study(stored / "study.toml")
    for folder, rules in (("resumed", "current"), ("asked for", "first"), ("new", "current")):
        own = study.model_copy(update={"rules": rules})
        _, record = sit_once(tmp_path / folder, own, Participant(threshold_hz=95), source="pilot")
        shown = " ".join(f"{each.trial.stimulus_set.label}{each.trial.level:g}" for each in record.trials)
        assert (shown == by_the_release) == (folder != "new")


def test_a_version_3_study_record_tables_and_model_open_and_resume(tmp_path):
    stored = V1.with_name("v3")
    shutil.copytree(stored / "dataset", tmp_path, dirs_exist_ok=True)
    before = read_record(SessionFiles.of(tmp_path, "007", 1).record)
    assert [each.answer.replays for each in before.trials] == [0, 0, 2, 0, 0, 0]
    assert all(0.9 < each.shown_contrast < 1 and len({*starts_s(each.trial)} - {None}) == 2 for each in before.trials)
    _, resumed = sit_once(tmp_path, load_study(stored / "study.toml"), source="pilot")
    assert resumed.finished and resumed.trials[:6] == before.trials and not list(tmp_path.rglob("*.bak"))
    table = pd.read_csv(stored / "thresholds.csv").sort_values(key := ["participant", "condition", "exposure_ms"])
    with pytest.warns(UserWarning):
        again = critfps.analyze(stored / "thresholds.csv").thresholds.sort_values(key)
    for name in ("threshold_hz", "reference_hz", "jnd_ms", "shown_contrast"):
        assert again[name].tolist() == pytest.approx(table[name].tolist(), rel=1e-4, nan_ok=True)
    assert critfps.load_model(stored / "model.json").reference_hz == 144


V4 = V1.with_name("v4")


def test_a_version_4_session_of_jitter_opens_and_its_seed_still_gives_its_deadlines(tmp_path, cli):
    shutil.copytree(V4 / "dataset", tmp_path, dirs_exist_ok=True)
    before = read_record(SessionFiles.of(tmp_path, "007", 1).record)
    for each in before.trials:
        due_us = each.answer.timing.due_us
        assert len(due_us) == 12 and due_us == [round(1e6 * each.trial.test.plan.due_s(frame)) for frame in range(12)]
    assert {each.trial.test.exposure_ms for each in before.trials} == {2, 500 / 60} and cli(
        "status", tmp_path
    ).stderr == ""
    _, resumed = sit_once(tmp_path, study := load_study(V4 / "study.toml"), source="pilot")
    assert resumed.finished and resumed.trials[:4] == before.trials and not list(tmp_path.rglob("*.bak"))
    panel, stored = FakePanel(144, 48), json.loads((V4 / "display_check.json").read_text())
    today = diagnose(probe_display(panel, study, [60], seconds_per_rate=0.2, clock=panel.clock), study).as_json()
    assert stored.keys() <= {*today, "display"} and stored["sweep"][0].keys() <= today["sweep"][0].keys()


def test_version_4_tables_give_their_model_again_and_keep_every_column(tmp_path, cli):
    assert cli("analyze", V4 / "sessions.csv", "--out", tmp_path).status == 0
    tables = list(V4.glob("*.csv"))
    assert len(tables) == 9 and all({*pd.read_csv(path)} <= {*pd.read_csv(tmp_path / path.name)} for path in tables)
    stored, today = (critfps.load_model(folder / "model.json") for folder in (V4, tmp_path))
    assert today.exposure_hz_per_s == pytest.approx(stored.exposure_hz_per_s, rel=1e-4) and stored.source == "simulated"
    assert cli("analyze", V4 / "jitter" / "thresholds.csv", "--out", tmp_path).status == 0
    stored, today = (pd.read_csv(folder / "thresholds.csv") for folder in (V4 / "jitter", tmp_path))
    assert {*stored} <= {*today} and today.threshold_jitter_ms.equals(stored.threshold_jitter_ms)


def test_a_version_4_session_of_ratings_resumes_and_its_tables_and_model_keep_their_form(tmp_path, cli):
    stored = V4 / "ratings"
    shutil.copytree(stored / "dataset", tmp_path / "resumed")
    before = read_record(SessionFiles.of(stored / "dataset", "007", 1).record)
    _, resumed = sit_once(tmp_path / "resumed", load_study(stored / "study.toml"), Rater(), source="pilot")
    assert resumed.finished and resumed.trials[:5] == before.trials and not list(tmp_path.rglob("*.bak"))
    assert cli("simulate", stored / "study.toml", "--participants", 6, "--out", tmp_path / "data").status == 0
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    tables = list(stored.glob("*.csv"))
    assert len(tables) == 5 and all({*pd.read_csv(path)} <= {*pd.read_csv(tmp_path / path.name)} for path in tables)
    model = critfps.load_model(stored / "model.json")
    assert (model.task, model.rating_loss, model.rating_scale, model.reference_hz) == ("rating", 0.6, (1, 7), 120)


def test_a_version_4_session_of_a_clip_resumes_with_its_frames_and_its_tables_keep_their_form(tmp_path, cli):
    stored = Path(shutil.copytree(V4 / "clips", tmp_path / "stored"))
    before = read_record(SessionFiles.of(stored / "dataset", "007", 1).record)
    person, frames = Participant(threshold_hz=3), {each.trial.level: each.trial.test.plan for each in before.trials}
    _, resumed = sit_once(stored / "dataset", loaded(stored / "study.toml"), person, source="pilot")
    assert resumed.finished and resumed.trials[:4] == before.trials and not list(tmp_path.rglob("*.bak"))
    again = [each for each in person.trials if each.level in frames]
    assert again and all(each.test.plan == frames[each.level] for each in again)
    assert cli("analyze", stored / "thresholds.csv", "--study", stored / "study.toml", "--out", tmp_path).status == 0
    tables = list(stored.glob("*.csv"))
    assert len(tables) == 3 and all({*pd.read_csv(path)} <= {*pd.read_csv(tmp_path / path.name)} for path in tables)
    then, today = (pd.read_csv(folder / "offsets.csv").offset_hz for folder in (stored, tmp_path))
    assert today.tolist() == pytest.approx(then.tolist())


def test_version_1_tables_open(tmp_path):
    shutil.copy(next((V1 / "dataset" / "data").iterdir()), tmp_path / "alone.csv")
    from_csv, from_record = (
        read_inputs([path], ReadOptions()).trials for path in (tmp_path / "alone.csv", V1 / "dataset")
    )
    added = ["file", "origin", "clock", "task", "shown_contrast"]
    assert set(from_record.clock) == {"software"}
    assert len(from_csv) == 7 and from_csv.drop(columns=added).equals(from_record.drop(columns=added))
    given = read_inputs([V1 / "thresholds.csv"], ReadOptions()).given
    assert given.threshold.tolist() == pd.read_csv(V1 / "thresholds.csv").threshold_hz.tolist() and len(given) == 12


def write_one_of_each(cli, folder):
    """The formats that critfps writes for other programs to read."""
    study = folder / "study.toml"
    study.write_text('blocks = [["A", "C", "G", "I"]]\n[display]\nwidth_px = 160\nheight_px = 90')
    wavfile.write(folder / "synthetic.wav", 8000, synthetic(even([10])).astype(np.float32))
    for arguments in (
        ("simulate", study, "--participants", 3, "--out", folder / "dataset"),
        ("analyze", folder / "dataset", "--out", folder),
        ("plan", study, "--pool", 10, "--studies", 10, "--participants", 4, "--out", folder),
        ("check-display", study, "--trace", folder / "synthetic.wav", "--rate-hz", 10, "--out", folder),
        (
            "render",
            study,
            "--speed-deg-s",
            24,
            "--exposure-ms",
            5,
            "--rate-hz",
            180,
            "--frames",
            9,
            "--out",
            folder / "bar.mp4",
        ),
        ("skip", folder / "bar.mp4", "--exposure-ms", 5, "--pixels-per-degree", 3.4, "--log", folder / "decisions.csv"),
    ):
        assert cli(*arguments).status == 0
    next(folder.glob("light_check_*.json")).rename(folder / "light_check.json")


def test_what_is_written_today_still_has_every_version_1_column_and_key(cli, tmp_path):
    write_one_of_each(cli, tmp_path)
    tables = sorted(V1.glob("*.csv"))
    assert len(tables) == 7
    for path in tables:
        stored = pd.read_csv(path)
        assert set(stored) <= set(pd.read_csv(tmp_path / path.name)) and set(stored.format_version) == {1}
    for name, columns in (("thresholds", ["threshold_hz", "reversal_mean_hz"]), ("tests", ["F", "p", "p_gg"])):
        stored, today = (pd.read_csv(folder / f"{name}.csv") for folder in (V1, tmp_path))
        assert [name for name in today if name in stored] == list(stored)
        pd.testing.assert_frame_equal(today[columns], stored[columns], rtol=1e-9)
    later_tables = list(V1.with_name("v2").glob("*.csv"))
    assert len(later_tables) == 7
    for path in later_tables:
        assert set(pd.read_csv(path)) <= set(pd.read_csv(tmp_path / path.name))
    panel = FakePanel(144, 30)
    check = diagnose(probe_display(panel, Study(), [20], seconds_per_rate=0.2, clock=panel.clock), Study())
    for name, rows, today in (
        ("display_check.json", "sweep", check.as_json() | {"display": {}}),
        ("light_check.json", "bursts", json.loads((tmp_path / "light_check.json").read_text())),
    ):
        stored = json.loads((V1 / name).read_text())
        assert stored.keys() <= today.keys() and stored[rows][0].keys() <= today[rows][0].keys()


def test_the_simulated_example_is_regenerated(cli, tmp_path):
    example = RESULTS / "simulated_example"
    assert cli("simulate", example / "study.toml", "--participants", 6, "--out", tmp_path / "data").status == 0
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    pd.testing.assert_frame_equal(
        *(pd.read_csv(folder / "thresholds.csv") for folder in (example, tmp_path)), atol=1e-6
    )
    stored, today = (critfps.load_model(folder / "model.json") for folder in (example, tmp_path))
    for name in ("intercept_hz", "exposure_hz_per_s", "speed_hz_per_deg_s", "between_viewer_sd_hz"):
        assert getattr(today, name) == pytest.approx(getattr(stored, name), rel=1e-4)
    assert stored.source == "simulated"


def test_the_report_quotes_the_figures_that_results_holds():
    means, tests = (pd.read_csv(RESULTS / "published" / name) for name in ("mean_thresholds.csv", "tests.csv"))
    assert {row.set: (row.mean_threshold_hz, row.participants) for row in means.itertuples()} == MEAN_THRESHOLDS_HZ
    tests["level"] = tests.speed_deg_s.fillna(tests.exposure_ms)
    assert {(row.test, row.level): (row.F, row.df1, row.df2) for row in tests.itertuples()} == F_VALUES
