"""Clips at constant rates: their thresholds beside the predictions, and the model of natural video."""

import pandas as pd
import pytest

import critfps
from tests.experiment.clips.made import pan, write_clip, write_study

SPEEDS_DEG_S = {"slow": 8, "middle": 25, "fast": 45}


@pytest.fixture(scope="module")
def fast_clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fast")
    for seed, (label, speed_deg_s) in enumerate(SPEEDS_DEG_S.items()):
        write_clip(folder / f"{label}.mp4", pan(960, 0.3, (speed_deg_s, speed_deg_s), seed=seed), 960)
    return {label: {"clip": folder / f"{label}.mp4", "exposure_ms": 1} for label in SPEEDS_DEG_S}


def analysed(cli, folder, study, thresholds_hz, *options, people=6):
    rows = [
        (f"P{n}", label, hz + n - (people - 1) / 2, 2) for n in range(people) for label, hz in thresholds_hz.items()
    ]
    pd.DataFrame(rows, columns=["participant", "set", "threshold_hz", "spread_hz"]).to_csv(
        folder / "o.csv", index=False
    )
    assert cli("simulate", study, "--observers", folder / "o.csv", "--out", folder / "data").status == 0
    done = cli("analyze", folder / "data", *options, "--out", folder)
    assert done.status == 0, done.stderr
    return done, pd.read_csv(folder / "clips.csv", index_col="set")


def test_each_clip_stands_beside_its_prediction_and_a_known_line_is_recovered(cli, fast_clips, tmp_path):
    truths_hz = {label: 35 + 0.6 * speed_deg_s for label, speed_deg_s in SPEEDS_DEG_S.items()}
    fast_clips = fast_clips | {"slow": fast_clips["slow"] | {"exposure_ms": 0.9}}
    done, rows = analysed(cli, tmp_path, write_study(tmp_path, fast_clips), truths_hz)
    assert rows.speed_deg_s.to_dict() == pytest.approx(SPEEDS_DEG_S, rel=0.08)
    assert rows.mean_hz.to_dict() == pytest.approx(truths_hz, abs=1.2)
    assert rows.predicted_hz.tolist() == pytest.approx(
        list(40.44 - 0.1532 * rows.exposure_ms + 0.323 * rows.speed_deg_s), abs=0.01
    )
    model = critfps.load_model(tmp_path / "model.json")
    assert (model.speed_hz_per_deg_s, model.exposure_hz_per_s) == (pytest.approx(0.6, abs=0.06), 0)
    assert "3 clips of natural video" in model.notes[0] and model.source == "simulated"
    assert model.measured_range.exposure_ms == (0.9, 1) and "90th percentile" in done.stdout


@pytest.mark.parametrize("task", ["jerky", "compare"])
def test_clips_with_one_speed_and_exposure_stay_apart(cli, fast_clips, tmp_path, task):
    sets = {label: own | {"speed_deg_s": 20} for label, own in fast_clips.items()}
    study = write_study(tmp_path, sets, procedure={"task": task, "fine_reversals": 20})
    done, rows = analysed(cli, tmp_path, study, truths_hz := {"slow": 35, "middle": 60, "fast": 48})
    assert rows.mean_hz.to_dict() == pytest.approx(truths_hz, abs=2.5) and (rows.speed_is == "given").all()
    assert not (tmp_path / "model.json").exists() and "no model of natural video" in done.stderr
    assert "Effect of set: F(2, 10)" in done.stdout


def test_clips_of_different_cameras_keep_their_own_rates(cli, clips, tmp_path):
    study = write_study(tmp_path, {"a": clips / "ntsc.mp4", "b": clips / "steady.mp4"}, procedure={"task": "compare"})
    assert cli("simulate", study, "--participants", 3, "--sessions", 2, "--out", tmp_path / "data").status == 0
    trials = pd.concat(map(pd.read_csv, tmp_path.glob("data/data/*.csv")))
    steps = trials.capture_hz / trials.frame_rate_hz
    assert (steps - steps.round()).abs().max() < 1e-4 and trials.reference_hz.tolist() == pytest.approx(
        list(trials.capture_hz)
    )
    assert cli("analyze", tmp_path / "data", "--out", tmp_path).status == 0
    assert cli("status", tmp_path / "data").status == 0


def test_a_bar_and_a_clip_are_not_analysed_together(cli, clips, tmp_path):
    cli("simulate", write_study(tmp_path, {"a": clips / "steady.mp4"}), "--participants", 1, "--out", tmp_path / "a")
    cli("simulate", "--participants", 1, "--out", tmp_path / "b")
    done = cli("analyze", tmp_path / "a", tmp_path / "b", "--mix", "stimuli", "--out", tmp_path / "out")
    assert done.status == 2 and "is of clips" in done.stderr
