import json
from pathlib import Path
from unittest import mock

import pytest
from matplotlib.figure import Figure

from critfps.common.outputs import writing
from experiment.display.check_plot import plot_check
from experiment.display.check_rates import nearest_to_floor_hz, sample_rates_hz
from experiment.display.diagnosis import diagnose
from experiment.display.drawing.renderer import PictureRenderer
from experiment.display.probing import probe_display
from stimuli.pan import PanFrame
from tests.experiment.display.pictures import picture_study
from tests.experiment.helpers import DRIVERS, FakePanel, frames_lit, study_of


def check(panel, **display):
    study = study_of(display=display)
    return diagnose(
        probe_display(panel, study, sample_rates_hz(study, 5), seconds_per_rate=0.5, clock=panel.clock), study
    )


def fixed(max_hz):
    return {"refresh": "fixed", "max_hz": max_hz}


@pytest.mark.parametrize(
    ("panel", "display", "faults"),
    [
        (FakePanel(144, 48), {"min_hz": 48}, []),
        (FakePanel(144, 48), fixed(144), []),
        (FakePanel(59.94), fixed(60), []),
        (FakePanel(144), fixed(144), []),
        (FakePanel(240), fixed(240), []),
        (FakePanel(144), {}, ["no_variable_refresh", "mistimed"]),
        (FakePanel(240), {"max_hz": 240}, ["no_variable_refresh", "mistimed"]),
        (FakePanel(60), {}, ["refresh_rate", "no_variable_refresh", "mistimed"]),
        (FakePanel(144, 48), {"min_hz": 30}, ["mistimed"]),
        (FakePanel(sync=False), {}, ["sync_off"]),
        (FakePanel(sync=False), fixed(144), ["sync_off"]),
        (FakePanel(sync=False, flip_cost_s=1 / 144), {}, ["sync_off"]),  # slow work that mimics the right cap
        (FakePanel(144, 48, queue=1), {"min_hz": 48}, ["queued"]),
        (FakePanel(144, 48, queue=1), {"min_hz": 48, "confirmed_by_sensor": True}, []),
        (FakePanel(240, 48, queue=3), {"min_hz": 48, "max_hz": 240, "confirmed_by_sensor": True}, []),
        (FakePanel(144, 48, queue=1, reports=True), {"min_hz": 48}, []),
        (FakePanel(144, queue=1), fixed(144), []),
        (FakePanel(72), fixed(144), ["half_rate", "mistimed"]),
        (FakePanel(144, 30, size_px=(3840, 2160)), {}, ["size"]),
    ],
)
def test_displays_are_diagnosed(panel, display, faults):
    found = check(panel, **display)
    assert [fault.code for fault in found.faults] == faults and found.fit == (not faults)
    assert found.measurements.sync_on == panel.sync
    assert found.measurements.variable_refresh_works == bool(panel.floor_hz and (panel.reports or not panel.queue))
    if panel.sync:
        assert found.measurements.cap_hz == pytest.approx(panel.refresh_hz, rel=1e-3)


@pytest.mark.parametrize("confirmed", [False, True])
@pytest.mark.parametrize("refresh_hz", [119.88, 143.86, 240])
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_fixed_panel_described_as_variable_is_refused(driver, refresh_hz, confirmed):
    panel = FakePanel(refresh_hz, noise_s=0.00035, **DRIVERS[driver])
    found = check(panel, min_hz=48, max_hz=refresh_hz, confirmed_by_sensor=confirmed)
    assert found.faults[0].code == "no_variable_refresh"


def test_cautions_name_a_queue_a_limiter_and_a_narrow_range():
    assert check(FakePanel(144, 48), min_hz=48).cautions == []
    assert "not verified" in check(FakePanel(144, 48, queue=1), min_hz=48, confirmed_by_sensor=True).cautions[0]
    limited = FakePanel(141, 48)
    limited.system_refresh_hz = 144
    assert "frame limiter" in check(limited, min_hz=48, max_hz=141).cautions[0]
    assert "keep 50 Hz away" in check(FakePanel(96, 48), min_hz=48, max_hz=96).cautions[0]


@pytest.mark.parametrize("flip", [5, 60, 120, 190, 230, 300, 370])
def test_one_stall_during_the_check_does_not_condemn_a_display(flip):
    panel = FakePanel(144, 30)
    panel.flip_stalls_s[flip] = 0.2
    assert check(panel).fit and not panel.flip_stalls_s


def test_the_short_check_has_the_rate_that_a_higher_floor_breaks_first():
    study, panel = study_of(), FakePanel(144, 38)
    sweep = probe_display(panel, study, [nearest_to_floor_hz(study)], seconds_per_rate=0.6, clock=panel.clock).sweep
    assert [timing.mistimed for timing in sweep.values()] == [True]


@pytest.mark.parametrize("after_s", [0.1, 0.6, 3])
def test_the_pause_key_stops_the_check(after_s):
    panel = FakePanel(144, 30)
    panel.press_at((after_s, "escape"))
    with pytest.raises(KeyboardInterrupt):
        check(panel)
    assert panel.clock.now_s < 100.1 + after_s


def test_a_software_renderer_is_unfit_and_the_record_says_how_it_was_timed():
    panel = FakePanel(144, 30)
    panel.renderer = "llvmpipe (LLVM 15)"
    record = json.loads(json.dumps(check(panel).as_json()))
    assert (record["fit"], record["timestamps"], record["faults"][0]["code"]) == (
        False,
        "software",
        "software_renderer",
    )
    assert [entry["rate_hz"] for entry in record["sweep"]] == [10, 30, 50, 70, 90]


def test_a_plot_that_is_cut_off_leaves_no_file(tmp_path, monkeypatch):
    def fill_the_disk(_figure, path, **_options):
        path.write_bytes(b"\x89PNG")
        raise OSError("No space left on device")

    monkeypatch.setattr(Figure, "savefig", fill_the_disk)
    with pytest.raises(OSError, match="No space"), writing() as outputs:
        outputs.save_figure(tmp_path / "check.png", plot_check(check(FakePanel(144, 30)), study_of().timing))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("renderer", "cautions"), [("Fake graphics card", 1), ("llvmpipe", 0)])
def test_a_card_that_cannot_draw_pictures_is_recorded_and_named_in_a_caution(renderer, cautions):
    panel = FakePanel(144, 30)
    panel.renderer, panel.pictures = renderer, PictureRenderer("processor", "it is broken")
    found = check(panel)
    assert found.as_json()["pictures"] == {"drawn_by": "processor", "reason": "it is broken"}
    assert ["it is broken" in caution for caution in found.cautions] == [True] * cautions == [True] * found.fit


def test_the_sweep_leaves_a_dim_picture_for_the_card_to_sum():
    study, panel = picture_study(), FakePanel(144, 30, size_px=(64, 48))
    with mock.patch.object(PanFrame, "pixels", side_effect=AssertionError("the processor computed a frame")):
        probe_display(panel, study, [40], seconds_per_rate=0.1, clock=panel.clock)
    assert {10 < frame.pixels.max() < 16 for _, frame, _ in frames_lit(panel)} == {True}


def test_the_record_still_has_every_key_of_its_version_2():
    stored = json.loads((Path(__file__).parents[2] / "fixtures" / "v3" / "display_check.json").read_text())
    panel = FakePanel(144, 30)
    panel.pictures = PictureRenderer("card")
    today = check(panel).as_json() | {"display": {}}
    assert stored.keys() <= today.keys() and stored["sweep"][0].keys() <= today["sweep"][0].keys()
    assert (today["format_version"], today["pictures"]) == (3, stored["pictures"])
