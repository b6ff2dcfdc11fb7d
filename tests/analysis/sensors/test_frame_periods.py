import json

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from analysis.sensors.frame_periods import measure_bursts
from analysis.sensors.trace import Trace, read_trace
from critfps import InputError
from experiment.study.settings import TimingLimits
from tests.analysis.sensors.traces import even, synthetic
from tests.experiment.helpers import sit_once, study_of

RATES_HZ = [10, 30, 50, 70, 90]


def measure(light, targets_hz, sample_hz=8000):
    return measure_bursts(Trace(light, sample_hz), targets_hz, TimingLimits(), "trace")


@pytest.mark.parametrize(
    "sensor",
    [
        lambda light: light,
        lambda light: 512 - 300 * light,
        lambda light: signal.lfilter(*signal.butter(1, 20, "high", fs=8000), light),
        lambda light: light + 0.03 * np.sin(2 * np.pi * 50 * np.arange(len(light)) / 8000),
    ],
    ids=["plain", "inverted", "sound card", "mains hum"],
)
def test_true_periods_are_found_despite_noise_and_slow_rise(sensor):
    for burst, rate_hz in zip(measure(sensor(synthetic(even(RATES_HZ))), RATES_HZ), RATES_HZ, strict=True):
        assert burst.rate_hz == pytest.approx(rate_hz, abs=0.02) and not burst.mistimed
        assert len(burst.period_errors_ms) == 2 * rate_hz - 2 and np.median(np.abs(burst.period_errors_ms)) < 0.125


def test_known_jitter_is_recovered():
    jitter_ms = np.random.default_rng(1).normal(0, 1, 100)
    (burst,) = measure(synthetic([list(0.02 + jitter_ms / 1000)]), [50])
    assert burst.mistimed and np.corrcoef(burst.period_errors_ms, jitter_ms[:98])[0, 1] > 0.97


def test_a_fixed_displays_uneven_frames_are_not_put_down_to_slow_pixels():
    (burst,) = measure(synthetic([[2 / 144, 3 / 144] * 50]), [57.6])
    assert burst.mistimed and np.median(np.abs(burst.period_errors_ms)) == pytest.approx(1000 / 288, abs=0.8)


def test_a_wrong_rate_and_a_dropped_frame_are_mistimed():
    assert measure(synthetic(even([48])), [50])[0].mistimed
    assert measure(synthetic([[0.02] * 50 + [0.06] + [0.02] * 49]), [50])[0].mistimed


@pytest.mark.parametrize(
    ("light", "sample_hz", "message"),
    [
        (np.random.default_rng(0).normal(size=40_000), 8000, "no flicker above its noise"),
        (np.zeros(40_000), 8000, "no flicker"),
        (synthetic(even([30])), 8000, r"1 bursts of flicker \(30.0 Hz\), but 2"),
        (np.zeros(1000), 200, "too slowly"),
    ],
)
def test_a_useless_trace_is_refused(light, sample_hz, message):
    with pytest.raises(InputError, match=message):
        measure(light, [30, 50], sample_hz)


def test_csv_and_wav_forms_agree_and_units_are_not_guessed(tmp_path):
    light = synthetic(even([50]))[7000:9000].round(4)
    rows = "".join(f"{index / 8:.3f};{value}\n" for index, value in enumerate(light)).replace(".", ",")
    (tmp_path / "timed.csv").write_text(f"Scope export\nTime (ms);CH1 (V)\n{rows}")
    (tmp_path / "unitless.csv").write_text(f"time;light\n{rows}")
    (tmp_path / "bare.csv").write_text("light\n" + "\n".join(map(str, light)))
    wavfile.write(tmp_path / "one.wav", 8000, np.c_[0 * light, light])
    wavfile.write(tmp_path / "two.wav", 8000, np.c_[light[::-1], light])
    for name, options in (
        ("timed.csv", {}),
        ("bare.csv", {"sample_hz": 8000}),
        ("one.wav", {}),
        ("two.wav", {"channel": 2}),
    ):
        trace = read_trace(tmp_path / name, **options)
        assert trace.sample_hz == pytest.approx(8000) and trace.light == pytest.approx(light, abs=1e-6)
    for name, message in (("unitless.csv", "time_s or time_ms"), ("bare.csv", "--sample-hz"), ("two.wav", "--channel")):
        with pytest.raises(InputError, match=message):
            read_trace(tmp_path / name)


def test_the_command_reads_the_test_sequence_without_a_window(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    (tmp_path / "study.toml").write_text("")
    wavfile.write(tmp_path / "sensor.wav", 44100, (20000 * synthetic(even(RATES_HZ), sample_hz=44100)).astype(np.int16))
    outcome = cli("check-display", tmp_path / "study.toml", "--trace", tmp_path / "sensor.wav")
    assert outcome.status == 0 and "keeps to its targets" in outcome.stdout
    record = json.loads(next((tmp_path / "study_display").glob("*.json")).read_text())
    assert [burst["rate_hz"] for burst in record["bursts"]] == pytest.approx(RATES_HZ, abs=0.02)


def test_a_comparisons_trace_is_matched_showing_by_showing(cli, tmp_path):
    study = study_of(
        blocks=[["A"]],
        procedure={"task": "compare", "method": "constant", "trials_per_set": 2, "min_hz": 50, "max_hz": 90},
    )
    files, record = sit_once(tmp_path, study)
    pairs = [([each.trial.level, 144], each.trial.reference_is) for each in record.trials]
    shown_hz = [round(hz) for pair, place in pairs for hz in (pair if place == "second" else pair[::-1])]
    assert {place for _, place in pairs} == {"first", "second"}
    (tmp_path / "study.toml").write_text("")
    wavfile.write(tmp_path / "light.wav", 8000, synthetic(even(shown_hz)).astype(np.float32))
    outcome = cli("check-display", tmp_path / "study.toml", "--trace", tmp_path / "light.wav", "--trials", files.csv)
    bursts = json.loads(next((tmp_path / "study_display").glob("*.json")).read_text())["bursts"]
    assert outcome.status == 0 and [burst["target_hz"] for burst in bursts] == shown_hz
