"""Which of a clip's frames become light, and when, on fake panels."""

import dataclasses
import json
import math
import re
import sys
from collections import Counter

import av
import numpy as np
import pytest
from PIL import Image

import critfps
from critfps import InputError
from experiment.checks.clips import clip_cautions
from experiment.display.check_rates import sample_rates_hz
from experiment.display.diagnosis import diagnose
from experiment.display.presenter import WindowPresenter
from experiment.display.probing import probe_display
from experiment.procedures.schedule import build_trial, plan_frames
from experiment.trials import Proposal
from experiment.variables import variable_of
from tests.experiment.clips.made import (
    DISPLAY,
    PIXELS_PER_DEGREE,
    loaded,
    number_of,
    pan,
    rows_of,
    sent_by_skip,
    write_clip,
    write_study,
)
from tests.experiment.helpers import DRIVERS, FakePanel, Participant, sit_once, traits_of

SKIP = "--exposure-ms", 2, "--pixels-per-degree", PIXELS_PER_DEGREE
OFFSETS = {"variable": "offset_hz", "levels": [-20, -10, 0, 15]}


def panel_for(study, **driver):
    display = study.display
    return FakePanel(
        display.max_hz, display.min_hz if display.refresh == "variable" else None, size_px=(320, 180), **driver
    )


def show(study, level, keys, driver="reporting", reference_is=None, stalls_s=()):
    """The answer, and for each showing the numbers of its frames and the times at which they became light."""
    panel = panel_for(study, **DRIVERS[driver])
    presenter = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock)
    proposal = Proposal(block=1, stimulus_set=study.used_sets[0], level=level)
    panel.press_at(*keys)
    panel.draw_stalls_s = dict(stalls_s)
    answer = presenter.show_trial(
        build_trial(study, proposal, plan_frames(study, proposal, "", 1), reference_is=reference_is)
    )
    showings = [{}]
    for lit_s, frame, _ in panel.lit:
        if frame and frame.marks and frame.marks[0].pixels.ndim == 3:
            showings[-1].setdefault(number_of(frame.marks[0].pixels), lit_s)
        elif showings[-1]:
            showings.append({})
    return answer, [(list(each), np.array([*each.values()]) - min(each.values())) for each in showings if each]


@pytest.mark.parametrize(
    ("display", "mode", "options"),
    [
        ({}, "perceptual", ()),
        ({}, "auto", ()),
        ({"max_hz": 144}, "perceptual", ("--display-hz", 120)),
        ({"max_hz": 165}, "auto", ("--display-hz", 120, "--min-gap-ms", 8.333)),
        ({"refresh": "fixed"}, "perceptual", ("--display-hz", 240)),
        ({"refresh": "fixed", "max_hz": 120}, "perceptual", ("--display-hz", 120)),
    ],
)
@pytest.mark.parametrize("driver", ["blocking", "reporting"])
def test_the_light_is_what_skip_sends(cli, clips, tmp_path, display, mode, options, driver):
    clip = clips / "speeding.mp4"
    path = write_study(tmp_path, {"a": clip}, display, procedure=OFFSETS | {"duration_s": 0.6}, skipper={"mode": mode})
    study = loaded(path, with_frames=True)
    for offset_hz in (-20, 0):
        numbers, times_s, _ = sent_by_skip(
            cli, tmp_path, clip, *SKIP, "--mode", mode, "--offset-hz", offset_hz, *options
        )
        answer, [(seen, lit_s)] = show(study, offset_hz, [(3, "j")], driver)
        if study.display.max_hz < 240:  # a frame waits until the display can change its picture
            stated = re.search(r"up to ([\d.]+) ms late", str([*clip_cautions(study)]))
            assert (lit_s - times_s).max() < 0.0005 + (float(stated[1]) / 1000 if stated else 0)
            times_s = np.ceil(times_s * 120 - 1e-3) / 120 if "refresh" in display else times_s
            times_s[-1] = max(times_s[-1], times_s[-2] + 1 / 120)
        assert seen == numbers and np.abs(lit_s - times_s).max() < 0.0005 and len({*np.diff(seen)}) > 1
        assert not answer.mistimed and answer.timing.achieved_rate_hz == pytest.approx(len(seen) / 0.6, rel=0.015)


def test_a_part_holds_what_skip_sends_of_the_whole_file(cli, clips, tmp_path):
    own = {"clip": clips / "speeding.mp4", "start_s": 0.21, "end_s": 0.5}
    study = loaded(write_study(tmp_path, {"a": own}, procedure=OFFSETS), with_frames=True)
    numbers = [n for n in sent_by_skip(cli, tmp_path, own["clip"], *SKIP, "--mode", "perceptual")[0] if 50 <= n < 120]
    assert show(study, 0, [(2.5, "j")])[1][0][0] == numbers
    files, record = sit_once(tmp_path / "data", study, Participant(threshold_hz=-5))
    place = [each.trial.level for each in record.trials].index(0)
    row, lines = rows_of(files.csv)[place], files.record.read_text().splitlines()
    assert json.loads(re.search(r'"clip_frames": ?(\[.*?\])', lines[place + 2])[1]) == numbers
    assert int(row["frames_sent"]) == len(numbers)
    assert float(row["frame_rate_hz"]) == pytest.approx(len(numbers) * 240 / (120 - numbers[0]))


@pytest.mark.parametrize("answered_s", [2.0, 2.4, 2.72, 2.75])
def test_a_clip_repeats_after_a_gap_until_it_is_answered_even_in_the_gap(clips, tmp_path, answered_s):
    study = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}), with_frames=True)
    answer, showings = show(study, 48, [(0.8, "f"), (answered_s, "j")])
    assert showings[0][0] == [*range(0, 144, 5)] and np.abs(np.diff(showings[0][1]) - 1 / 48).max() < 0.0005
    assert showings[1][0][:3] == [0, 5, 10] and answer.response == "jerky" and not answer.mistimed
    assert answer.response_time_s == pytest.approx(answered_s - 0.53, abs=0.04)


def test_a_stall_in_a_later_pass_spoils_the_trial(clips, tmp_path):
    study = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}), with_frames=True)
    assert show(study, 80, [(3, "j")], stalls_s={160: 0.05})[0].mistimed


def test_one_slip_in_a_short_last_pass_counts_among_all_frames(clips, tmp_path):
    study = loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}), with_frames=True)
    answer, showings = show(study, 80, [(4.05, "j")], stalls_s={322: 0.016})
    assert [len(numbers) for numbers, _ in showings] == [48, 48, 48, 14] and np.diff(showings[-1][1]).max() > 0.015
    assert not answer.mistimed and answer.timing.mistimed_fraction == pytest.approx(1 / 154, abs=1e-4)
    assert show(study, 80, [(4.05, "j")], stalls_s=dict.fromkeys((70, 77, 147, 154, 238, 322), 0.016))[0].mistimed


@pytest.mark.parametrize(("procedure", "level"), [(OFFSETS, -10), ({}, 40)])
def test_a_comparison_is_against_the_full_rate_and_flips_at_its_pace(clips, tmp_path, procedure, level):
    path = write_study(
        tmp_path, {"a": clips / "speeding.mp4"}, {"max_hz": 144}, procedure=procedure | {"task": "compare"}
    )
    answer, [(reference, _), (test, _)] = show(loaded(path, with_frames=True), level, [(4, "f")], reference_is="first")
    assert reference == [*range(0, 144, 2)] and 20 < len(test) < 40 and not answer.mistimed
    assert np.diff(answer.timing.shown_us) == pytest.approx(1e6 / 120, abs=500)


@pytest.mark.parametrize(
    ("clip", "display", "rates_hz"),
    [
        ("steady.mp4", {}, [30, 34.286, 40, 48, 60, 80]),
        ("steady.mp4", {"refresh": "fixed", "max_hz": 120}, [30, 40, 60]),
        ("ntsc.mp4", {"refresh": "fixed", "max_hz": 120}, [29.97, 39.96, 59.94]),
        ("steady.mp4", {"refresh": "fixed", "max_hz": 119.88}, [30, 40, 60]),
        ("steady.mp4", {"min_hz": 48, "max_hz": 75}, [30, 34.286, 48, 60]),
    ],
)
def test_the_rates_are_those_that_the_clip_and_the_display_share(clips, tmp_path, clip, display, rates_hz):
    study = loaded(write_study(tmp_path, {"a": clips / clip}, display, procedure={"min_hz": 30, "start_hz": 30}))
    assert variable_of(study).levels(study).offered == pytest.approx(rates_hz, abs=1e-3)


def test_coarse_rates_are_named_by_init_plan_and_run(cli, clips, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    path = write_study(tmp_path, {"a": clips / "ntsc.mp4"})
    for arguments in (
        ("init", tmp_path / "new.toml", "--preset", "clips", "--clip", clips / "ntsc.mp4"),
        ("plan", path, "--pool", 10, "--studies", 10),
        *[("run", path, "--participant", "1")] * (sys.platform == "linux"),
    ):
        assert "has no rate between 39.96 and 59.94 Hz" in cli(*arguments).stderr
    assert [*clip_cautions(loaded(write_study(tmp_path, {"a": clips / "steady.mp4"})))] == []
    [caution] = clip_cautions(loaded(write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure={"max_hz": 40})))
    assert "no rate above 40 Hz" in caution and "leave out 240, 120, 80, 60, 48 Hz" in caution


def test_offsets_with_the_same_frames_are_one_level(cli, clips, tmp_path):
    procedure = {"variable": "offset_hz", "levels": [-10, 4, 8, 12, 20, 24], "method": "constant"}
    path = write_study(tmp_path, {"a": clips / "steady.mp4", "b": clips / "speeding.mp4"}, procedure=procedure)
    done = cli("simulate", path, "--participants", 1, "--out", tmp_path / "data")
    assert "The offsets 4, 8, 12 Hz give the same frames, so they are one level, 12 Hz" in done.stdout
    rows = [row for row in rows_of(next(tmp_path.glob("data/data/*.csv"))) if row["kind"] == "test"]
    assert sorted(float(row["offset_hz"]) for row in rows if row["set"] == "a") == [-10] * 6 + [12] * 6 + [24] * 6
    assert len({row["offset_hz"] for row in rows if row["set"] == "b"}) == 6


def test_practice_and_catch_trials_are_obvious_whatever_the_levels(clips, tmp_path):
    study = loaded(
        write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure={"variable": "offset_hz", "levels": [0, 10]})
    )
    trials = [each.trial for each in sit_once(tmp_path / "data", study, Participant(threshold_hz=5))[1].trials]
    rates_hz = {each.expected: each.test.plan.rate_hz for each in trials if each.expected}
    assert rates_hz["jerky"] < 30 and rates_hz["smooth"] == 240


@pytest.mark.parametrize(
    ("refresh_hz", "mode", "cause"),
    [(144, "perceptual", "at their own times"), (120, "merged", "faster than a fixed 120 Hz display")],
)
def test_frames_that_a_fixed_display_cannot_show_in_time_are_refused(clips, tmp_path, refresh_hz, mode, cause):
    display = {"refresh": "fixed", "max_hz": refresh_hz}
    with pytest.raises(InputError, match=cause):
        loaded(write_study(tmp_path, {"a": clips / "speeding.mp4"}, display, procedure=OFFSETS, skipper={"mode": mode}))


def test_the_display_check_plays_the_heaviest_clip_dimly(clips, tmp_path):
    write_clip(tmp_path / "large.mp4", pan(seconds=0.25, size_px=(320, 180)))
    study = loaded(
        write_study(tmp_path, {"a": clips / "steady.mp4", "b": "large.mp4"}, procedure=OFFSETS), with_frames=True
    )
    panel, rates_hz = panel_for(study), sample_rates_hz(study, 4)
    assert diagnose(probe_display(panel, study, rates_hz, seconds_per_rate=0.5, clock=panel.clock), study).fit
    pictures = [frame.marks[0].pixels for _, frame, _ in panel.lit if frame and frame.marks]
    assert {each.shape for each in pictures} == {(180, 320, 4)} and rates_hz[-1] == DISPLAY["max_hz"]
    assert 0 < max(each[..., :3].max() for each in pictures) <= 16


def test_render_writes_what_is_shown_at_its_times(cli, clips, tmp_path):
    path = write_study(tmp_path, {"a": clips / "steady.mp4", "b": clips / "speeding.mp4"}, procedure=OFFSETS)
    numbers, times_s, _ = sent_by_skip(
        cli, tmp_path, clips / "speeding.mp4", *SKIP, "--mode", "perceptual", "--offset-hz", 7
    )
    assert cli("render", path, "--set", "b", "--offset-hz", 7, "--out", tmp_path / "seen.mp4").status == 0
    with av.open(str(tmp_path / "seen.mp4")) as video:
        frames = list(video.decode(video=0))
    assert [number_of(each.to_ndarray(format="rgb24")[34:, 64:]) for each in frames] == numbers
    assert [each.time for each in frames] == pytest.approx(times_s, abs=1e-4)
    assert cli("render", path, "--rate-hz", 60, "--frames", 3, "--out", tmp_path / "png").status == 0
    assert number_of(np.array(Image.open(tmp_path / "png" / "frame_00008.png"))[34:, 64:]) == 8
    for wrong in ((), ("--rate-hz", 50), ("--rate-hz", 60, "--speed-deg-s", 3), ("--set", "c", "--rate-hz", 60)):
        assert cli("render", path, *wrong, "--out", tmp_path / "no.mp4").status == 2


def test_init_takes_any_number_of_files_with_any_names(cli, clips, tmp_path, monkeypatch):
    (tmp_path / "studies").mkdir()
    monkeypatch.chdir(tmp_path)
    names = ["my 'best' é😀.mp4", "a.mp4", "a.mkv"]
    for seed, name in enumerate(names):
        write_clip(tmp_path / name, pan(seconds=0.25, seed=seed), 30)
    arguments = "init", "studies/s.toml", "--preset", "clips", "--clip", *names
    assert "nothing to skip" in cli(*arguments).stderr and not (tmp_path / "studies" / "s.toml").exists()
    assert cli(*arguments, "--capture-hz", 240, "--exposure-ms", 1.5).status == 0
    study = loaded(tmp_path / "studies" / "s.toml")
    assert study.labels == ["my 'best' é😀", "a", "a_2"] and study.sets["a_2"].clip == "../a.mkv"
    assert {each.exposure_ms for each in study.used_sets} == {1.5}


@pytest.mark.parametrize("trials", [15, 23, 46])
def test_constant_stimuli_show_the_rates_that_are_announced(cli, clips, tmp_path, trials):
    procedure = {"method": "constant", "trials_per_set": trials, "min_hz": 20}
    path = write_study(tmp_path, {"a": clips / "steady.mp4"}, procedure=procedure)
    assert "80, 60, 48, 40, 34.286, 30, 26.667, 24, 21.818 Hz" in cli("simulate", path, "--out", tmp_path / "d").stdout
    shown = Counter(
        row["frame_rate_hz"] for row in rows_of(next(tmp_path.glob("d/data/*.csv"))) if row["kind"] == "test"
    )
    assert [*shown.values()] == [math.ceil(trials / 9)] * 9


def test_clips_with_different_references_are_warned_of_before_and_after(cli, clips, tmp_path):
    sets = {"a": clips / "steady.mp4", "b": clips / "ntsc.mp4"}
    done = cli("simulate", write_study(tmp_path, sets, procedure={"task": "compare"}), "--out", tmp_path / "d")
    assert (
        "different rates: 240, 119.88 Hz" in done.stderr
        and cli("analyze", tmp_path / "d", "--out", tmp_path).status == 0
    )
    assert re.search("told from 240 Hz.*\\s+<b>Some clips were compared", (tmp_path / "report.html").read_text("utf-8"))
    study = loaded(write_study(tmp_path, sets, procedure={"task": "compare", "reference_hz": 120}))
    assert "different rates" not in str([*clip_cautions(study)])


def test_render_has_the_times_at_which_a_fixed_display_shows_the_frames(cli, clips, tmp_path):
    display, procedure = {"refresh": "fixed", "max_hz": 120}, {"variable": "offset_hz", "duration_s": 0.6}
    path = write_study(tmp_path, {"a": clips / "speeding.mp4"}, display, procedure=procedure)
    _, [(numbers, lit_s)] = show(loaded(path, with_frames=True), -28, [(3, "j")])
    assert cli("render", path, "--offset-hz", -28, "--out", tmp_path / "seen.mp4").status == 0
    with av.open(str(tmp_path / "seen.mp4")) as video:
        assert [each.time for each in video.decode(video=0)] == pytest.approx(lit_s, abs=1e-4)
    assert any(number % 2 for number in numbers)


def test_the_usual_offsets_suit_a_model_of_low_rates(clips, tmp_path):
    dataclasses.replace(critfps.load_model("thesis"), intercept_hz=22).save(tmp_path / "dim.json")
    settings = {"procedure": {"variable": "offset_hz"}, "skipper": {"model": "dim.json"}}
    study = loaded(write_study(tmp_path, {"a": clips / "speeding.mp4"}, **settings))
    assert study.clip.versions[0].levels[0] == -12
