"""Rows of changes, rounded times and gaps."""

import csv
import re

import numpy as np
import pytest

from analysis.sensors.trace import read_led_and_screen
from critfps import InputError
from tests.analysis.sensors.traces import DELAY_S, SWITCHES_S, changes, led_and_screen, lines, synthetic

TIMES_S = np.arange(3800) / 2000
CHANGES = changes(SWITCHES_S, SWITCHES_S + DELAY_S)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "trace.csv").write_text(text)
        return read_led_and_screen(tmp_path / "trace.csv", (1, 2), **options)

    return read


def log(times_s, stamps=None, header="time_s"):
    stamps = times_s.round(6) if stamps is None else stamps
    return f"{header},led,light\n" + lines("{},{},{}", stamps, *led_and_screen(times_s))


def switches_s(trace):
    return (np.flatnonzero(np.diff(trace.light > trace.light.max() / 2)) + 1) / trace.sample_hz


def measured(cli, tmp_path, text):
    (tmp_path / "trace.csv").write_text(text)
    outcome = cli("measure-delay", tmp_path / "trace.csv", "--out", tmp_path / "delays.csv")
    assert outcome.status == 0, outcome.stderr
    return outcome, [row["delay_ms"] for row in csv.DictReader((tmp_path / "delays.csv").read_text().splitlines())]


def test_rows_of_changes_are_held_and_the_last_one_counts(cli, tmp_path, read):
    text = "Time [s],Channel 0,Channel 1\n" + lines("{:.9f},{},{}", *(each[:-2] for each in CHANGES))
    led, screen = read(text)
    assert set(led.light) == {0, 1} and switches_s(screen) == pytest.approx(SWITCHES_S[:-1] + DELAY_S, abs=6e-5)
    outcome, delays_ms = measured(cli, tmp_path, text)
    assert list(map(float, delays_ms)) == pytest.approx([40] * 4, abs=0.15)
    assert "a row for each change" in outcome.stdout and "sampled at" not in outcome.stdout


def test_rows_of_changes_have_no_sample_rate_unless_they_count_samples(read):
    body = lines("{:.0f},{},{}", 1e6 * CHANGES[0], *CHANGES[1:])
    with pytest.raises(InputError, match=r"a row for each change, and so no sample rate. Leave out --sample-hz"):
        read("micros,a,b\n" + body, sample_hz=2000)
    with pytest.raises(InputError, match=r"Rename it to time_s or time_ms \(or time_us\)\.$"):
        read("Time,a,b\n" + body)
    with pytest.raises(InputError, match="Give it with --sample-hz"):
        read("Sample,a,b\n" + body)
    for header, options in (("time_us", {}), ("Sample", {"sample_hz": 1e6}), ("; Samplerate: 1 MHz\nsamples", {})):
        assert switches_s(read(f"{header},a,b\n{body}", **options)[0]) == pytest.approx(SWITCHES_S, abs=6e-5)


def test_pulses_shorter_than_a_sample_do_not_beat(read):
    pulses_s = np.sort(np.r_[np.arange(0.1, 0.12, 1e-4), np.arange(0.1, 0.12, 1e-4) + 2.5e-5])
    screen = read("time_s,a,b\n" + lines("{:.9f},{},{}", *changes([0.05], pulses_s)))[1]
    assert screen.light[1002:1198] == pytest.approx(0.25, abs=0.01)


def test_changes_over_more_than_an_hour_are_refused(read):
    with pytest.raises(InputError, match="the limit is 3600 s"):
        read("time_s,a,b\n0,0,0\n1,1,0\n2,1,1\n4000,0,1\n")


@pytest.mark.filterwarnings("error")
def test_honest_logs_have_no_gaps_and_are_not_taken_for_changes(read):
    rng = np.random.default_rng(0)
    for sample_hz in rng.uniform(500, 5000, 30):
        times_s = np.cumsum(rng.uniform(0.6, 1.4, 200)) / sample_hz
        times_s = np.delete(times_s, rng.integers(200)) if sample_hz > 1500 else times_s  # a lost sample
        levels = (np.arange(len(times_s)) // rng.integers(3, 150, (2, 1))) % 2
        stamps = np.floor(1000 * times_s) if sample_hz > 3000 else 1000 * times_s
        led = read("millis,a,b\n" + lines("{},{},{}", stamps, *levels))[0]
        assert not led.is_held and not led.gaps_s and led.sample_hz == pytest.approx(sample_hz, rel=0.08)


def test_whole_milliseconds_place_the_samples_of_an_uneven_loop(read):
    times_s = np.r_[np.arange(0, 0.9, 1 / 4000), np.arange(0.9, 1.9, 1 / 1500)]
    led = read(log(times_s, (1000 * times_s).astype(int), "millis"))[0]
    assert switches_s(led) == pytest.approx(SWITCHES_S, abs=0.001)


@pytest.mark.parametrize(
    "stamps",
    [TIMES_S.round(2), [f"{at:.2E}" for at in TIMES_S], np.arange(3800) // 32 * 0.016 + np.arange(3800) % 32 * 1e-5],
    ids=["two decimals", "three digits", "stamped in bunches"],
)
def test_coarse_stamps_need_the_rate_and_check_it(read, stamps):
    text = log(TIMES_S, stamps)
    with pytest.raises(InputError, match="many rows share a time") as refusal:
        read(text)
    advised_hz = float(re.search(r"--sample-hz ([\d.]+)", str(refusal.value))[1])
    for led, _ in (read(text, sample_hz=advised_hz), read("Sample rate: 2000 Hz\n" + text)):
        assert switches_s(led) == pytest.approx(SWITCHES_S, rel=0.005, abs=0.0005)
    with pytest.raises(InputError, match="mean rate"):
        read(text, sample_hz=1000)
    kept = text.splitlines(keepends=True)
    with pytest.raises(InputError, match="not evenly spaced"):
        read("".join(kept[:1000] + kept[1200:]), sample_hz=2000)


def test_the_time_of_day_settles_the_unit_of_a_logs_own_times(read):
    stamps = [f"09:30:{at:06.3f} -> " for at in np.ceil(TIMES_S / 0.01) * 0.01]
    led = read(lines("{}{:.0f},{},{}", stamps, 1e6 * TIMES_S, *led_and_screen(TIMES_S)))[0]
    assert led.sample_hz == pytest.approx(2000) and switches_s(led) == pytest.approx(SWITCHES_S, abs=0.0005)


def test_a_counter_that_overflows_needs_the_rate(read):
    text = log(TIMES_S, (1e6 * TIMES_S).round() % 2**16, "micros")
    with pytest.raises(InputError, match=r"line 134: the column 'micros' goes back.* --sample-hz"):
        read(text)
    with pytest.warns(UserWarning, match="overflows"):
        assert switches_s(read(text, sample_hz=2000)[0]) == pytest.approx(SWITCHES_S, abs=0.0005)


def test_times_that_contradict_the_stated_rate_are_used_aloud(read):
    with pytest.warns(UserWarning, match="states 8000 Hz, but its times give 2000 Hz"):
        assert read("Sample rate: 8 kHz\n" + log(TIMES_S))[0].sample_hz == pytest.approx(2000)


def test_events_in_gaps_are_missed_and_the_others_are_right(cli, tmp_path):
    """The logger stalls over the second event's switch, over the third's first light, and in a pause."""
    is_lost = [(start_s < TIMES_S) & (end_s > TIMES_S) for start_s, end_s in ((0.57, 0.6), (1.06, 1.09), (0.82, 0.95))]
    outcome, delays_ms = measured(cli, tmp_path, log(TIMES_S[~np.any(is_lost, axis=0)]))
    assert delays_ms[1:3] == ["", ""] and list(map(float, delays_ms[::3])) == pytest.approx([40, 40], abs=1)
    assert "130 ms after line 1583, the longest of 3 gaps" in outcome.stderr and "has a gap there" in outcome.stdout


def test_a_display_is_judged_from_changes_but_not_across_a_gap(cli, tmp_path):
    def check(text):
        (tmp_path / "study.toml").write_text("")
        (tmp_path / "light.csv").write_text(text)
        return cli("check-display", tmp_path / "study.toml", "--trace", tmp_path / "light.csv", "--rate-hz", 50)

    outcome = check("Time[s], Channel 0\n" + lines("{:.9f}, {}", *changes(1 + np.arange(40) / 50)))
    assert outcome.status == 0 and "50.000" in outcome.stdout
    light = synthetic([[0.02] * 20], sample_hz=2000)
    rows = lines("{},{:.3f}", np.arange(len(light)) / 2, light).splitlines(keepends=True)
    assert check("".join(["time_ms,light\n", *rows[:500], *rows[900:]])).status == 0
    outcome = check("".join(["time_ms,light\n", *rows[:2390], *rows[2420:]]))
    assert outcome.status == 2 and "15 ms at 1.195 s, while the light flickers" in outcome.stderr
