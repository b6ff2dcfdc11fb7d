import json

import pytest

from experiment.display.diagnosis import diagnose
from experiment.display.probing import probe_display
from experiment.rates import nearest_to_floor_hz, sample_rates_hz
from tests.experiment.helpers import FakePanel, QueueingPanel, study_of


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
        (QueueingPanel(144), {}, ["queued"]),
        (QueueingPanel(144), {"confirmed_by_sensor": True}, []),
        (QueueingPanel(144), fixed(144), []),
        (FakePanel(72), fixed(144), ["half_rate", "mistimed"]),
        (FakePanel(144, 30, size_px=(3840, 2160)), {}, ["size"]),
    ],
)
def test_displays_are_diagnosed(panel, display, faults):
    found = check(panel, **display)
    assert [fault.code for fault in found.faults] == faults and found.fit == (not faults)
    assert found.measurements.sync_on == panel.sync
    assert found.measurements.variable_refresh_works == (panel.floor_hz is not None)
    if panel.sync:
        assert found.measurements.cap_hz == pytest.approx(panel.refresh_hz, rel=1e-3)


@pytest.mark.parametrize("flip", [5, 60, 120, 190, 230, 300])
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
