import csv
import re
import statistics
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from analysis.sensors.delay import measure_delays
from analysis.sensors.trace import Trace
from critfps import InputError
from tests.analysis.sensors.chains import recording


def measure(led, screen, sample_hz=2000, led_on=None):
    return measure_delays(Trace(led, sample_hz), Trace(screen, sample_hz), "trace", led_on)


@pytest.mark.parametrize(
    "chain",
    [
        {"noise": 0, "rise_ms": 0.01},
        pytest.param({"noise": 0.1}, marks=pytest.mark.slow),
        {"rise_ms": 10, "shape": "second order"},
        pytest.param({"shape": "linear", "sample_hz": 1000}, marks=pytest.mark.slow),
        {"pulse_hz": 400},
        pytest.param({"pulse_hz": 1000}, marks=pytest.mark.slow),
        pytest.param({"pulse_hz": 240, "dark": 0.5, "noise": 0.03}, marks=pytest.mark.slow),
        pytest.param({"pulse_hz": 120, "duty": 0.3, "rise_ms": 4, "sample_hz": 8000}, marks=pytest.mark.slow),
        pytest.param({"pulse_hz": 400, "rise_ms": 0.01, "sample_hz": 10_000}, marks=pytest.mark.slow),
        pytest.param({"pulse_hz": 400, "on_s": (0.03, 0.03), "delay_ms": (15, 25)}, marks=pytest.mark.slow),
        {"delay_ms": (600, 680)},
        pytest.param({"delay_ms": (22, 170), "on_s": (0.25, 0.25)}, marks=pytest.mark.slow),
        {"count": 1},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The light pulses too fast")
def test_each_delay_is_within_a_millisecond(chain):
    led, screen, true_ms = recording(**{"count": 10} | chain)
    assert measure(led, screen, chain.get("sample_hz", 2000)).delays_ms == pytest.approx(true_ms, abs=1)


def sound_card(samples):
    return signal.lfilter(*signal.butter(1, 20, "high", fs=2000), samples)


@pytest.mark.parametrize(
    "wiring",
    [
        lambda led, screen: (led, 512 - 300 * screen),
        lambda led, screen: (5 - 5 * led, screen),
        lambda led, screen: (sound_card(led), sound_card(screen)),
        lambda led, screen: (
            led,
            screen + 0.05 * np.sin(np.arange(len(led)) * np.pi / 20) + np.arange(len(led)) / 5000,
        ),
    ],
    ids=["inverted sensor", "inverted LED", "sound card", "hum and drift"],
)
def test_the_wiring_does_not_matter(wiring):
    led, screen, true_ms = recording(count=10, pulse_hz=400)
    assert measure(*wiring(led, screen)).delays_ms == pytest.approx(true_ms, abs=1)


@pytest.mark.filterwarnings("ignore:4 events had no change")
def test_missed_doubled_and_cut_off_events_are_counted_and_disturb_no_other():
    led, screen, true_ms = recording(count=10, missed=(0, 4, 5), off_s=(0.3, 0.4))
    starts = np.flatnonzero(np.diff(led) > 0.5)
    screen[starts[2] + 550 : starts[2] + 700] += 0.9  # someone walks past
    delays = measure(led[: starts[-1] + 20], screen[: starts[-1] + 20])
    assert {index: str(reason).split()[-1] for index, reason in enumerate(delays.reasons) if reason} == {
        **dict.fromkeys((0, 4, 5), "change"),
        2: "once",
        9: "it",
    }
    assert delays.measured_ms == pytest.approx(true_ms[[1, 3, 6, 7, 8]], abs=1)


def test_evenly_spaced_events_are_timed_with_a_warning():
    led, screen, true_ms = recording(count=10, off_s=(0.15, 0.15), delay_ms=(100, 110))
    with pytest.warns(UserWarning, match="evenly spaced"):
        assert measure(led, -screen).delays_ms == pytest.approx(true_ms, abs=1)


@pytest.mark.parametrize(
    ("wiring", "message"),
    [
        (lambda led, screen: (screen, led), "swapped"),
        (lambda led, screen: (0 * led, screen), "no clear switching"),
        (lambda led, screen: (led, 0 * screen), "no change above its noise"),
        (lambda led, screen: (led, np.random.default_rng(0).normal(size=len(led))), "no change above its noise"),
        (lambda led, screen: (led, np.resize(recording(seed=5)[1], len(led))), "does not follow the LED"),
    ],
)
def test_a_useless_trace_is_refused(wiring, message):
    with pytest.raises(InputError, match=message):
        measure(*wiring(*recording()[:2]))


def test_the_command_reads_a_table_or_a_wav_file_and_keeps_its_columns(cli, tmp_path):
    led, screen, true_ms = recording(count=4, pulse_hz=400, missed=(2,))
    table = np.c_[np.arange(len(led)) / 2, led, screen]
    np.savetxt(tmp_path / "trace.csv", table, "%.4f", ";", header="Time (ms);LED;photodiode", comments="")
    wavfile.write(tmp_path / "trace.wav", 2000, (10_000 * np.c_[screen, led]).astype(np.int16))
    stored = (Path(__file__).parents[2] / "fixtures" / "link_v1" / "delays.csv").read_text().split()[0].split(",")
    for name, *options in (["trace.csv"], ["trace.wav", "--led-channel", 2, "--screen-channel", 1]):
        outcome = cli("measure-delay", tmp_path / name, "--out", tmp_path / "delays.csv", *options)
        assert outcome.status == 0 and "4 found, 3 timed, 1 missed" in outcome.stdout
        rows = list(csv.DictReader((tmp_path / "delays.csv").read_text().splitlines()))
        assert [float(row["delay_ms"]) for row in rows if row["delay_ms"]] == pytest.approx(true_ms[[0, 1, 3]], abs=1)
        assert set(stored) <= set(rows[0]) and (tmp_path / "delays.png").stat().st_size > 10_000


def test_the_printed_statistics_are_those_of_the_true_delays(cli, tmp_path):
    led, screen, true_ms = recording(count=5, delay_ms=(20, 80), noise=0)
    wavfile.write(tmp_path / "trace.wav", 2000, np.c_[led, screen])
    printed = cli("measure-delay", tmp_path / "trace.wav", "--out", tmp_path / "delays.csv").stdout
    ordered_ms, sd_ms = sorted(true_ms), statistics.stdev(true_ms)
    expected_ms = {
        "Mean delay": sum(true_ms) / 5,
        "Standard deviation": sd_ms,
        "Standard error of the mean": sd_ms / 5**0.5,
        "Median": ordered_ms[2],
        "95th percentile": 0.2 * ordered_ms[3] + 0.8 * ordered_ms[4],
    }
    found_ms = {label: float(re.search(rf"{label} +(\S+) ms", printed)[1]) for label in expected_ms}
    assert found_ms == pytest.approx(expected_ms, abs=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mono.wav --out d.csv", "only one channel"),
        ("trace.csv --out trace.csv --sample-hz 2000", "would overwrite it"),
        ("gap.csv --out d.csv", "line 3 holds NaN"),
        ("trace.csv --out d.png", "does not end in .csv"),
        ("trace.csv --out d.csv", "--sample-hz"),
        ("trace.csv --out d.csv --sample-hz 2", "too slow"),
        ("trace.csv --out d.csv --sample-hz 2000 --screen-channel 3", "from 1 to 2"),
    ],
)
def test_bad_input_is_explained(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    wavfile.write("mono.wav", 2000, np.zeros(500))
    Path("gap.csv").write_text("time_s,led,light\n0,0,0\nNaN,0,0")
    np.savetxt("trace.csv", np.zeros((500, 2)), delimiter=",")
    outcome = cli("measure-delay", *arguments.split())
    assert outcome.status == 2 and message in outcome.stderr and len(list(tmp_path.iterdir())) == 3
