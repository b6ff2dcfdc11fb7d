"""`measure_delays` on a model of a whole chain, where a change of light comes in several steps."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

from analysis.sensors.conditioning import without_crosstalk
from analysis.sensors.delay import measure_delays
from analysis.sensors.edges import find_switches
from analysis.sensors.trace import Trace
from critfps import InputError
from tests.analysis.sensors.cameras import film
from tests.analysis.sensors.chains import recording


def measure(led, screen, sample_hz=2000):
    return measure_delays(Trace(led, sample_hz), Trace(screen, sample_hz), "trace")


def misses_ms(**chain):
    """How far each delay is from the frames between the first light at all and the first that is clear of the noise."""
    filmed = film(**chain)
    delays_ms = measure(filmed.led, filmed.screen, chain.get("sample_hz", 2000)).delays_ms
    return delays_ms - np.clip(delays_ms, filmed.first_ms, filmed.clear_ms)


@pytest.mark.parametrize(
    "chain",
    [
        {},
        pytest.param({"exposure_ms": 0.1}, marks=pytest.mark.slow),
        pytest.param({"noise": 0, "camera_gamma": 1}, marks=pytest.mark.slow),
        pytest.param({"camera_hz": 120, "display_hz": 144, "rise_ms": 8, "fall_ms": 15}, marks=pytest.mark.slow),
        pytest.param({"camera_hz": 240, "display_hz": 240, "rise_ms": 5, "noise": 0.001}, marks=pytest.mark.slow),
        pytest.param({"camera_hz": 15, "on_s": (0.3, 0.4), "off_s": (0.3, 0.5)}, marks=pytest.mark.slow),
        {"rolling_share": 0.6, "polarity": -1},
        pytest.param({"gain_s": 0.1, "dark": 0.15, "noise": 0.001}, marks=pytest.mark.slow),
        {"gain_s": 0.1, "gain_lag_frames": 3, "dark": 0.1},
        pytest.param({"gain_s": 0.1, "gain_lag_frames": 3, "camera_hz": 50, "camera_gamma": 1}, marks=pytest.mark.slow),
        pytest.param({"camera_noise": 0.004}, marks=pytest.mark.slow),
        {"kbit_s": 30},
        pytest.param({"rise_ms": 15, "fall_ms": 25, "on_s": (0.1, 0.15), "off_s": (0.1, 0.2)}, marks=pytest.mark.slow),
        pytest.param({"pulse_hz": 243, "duty": 0.3}, marks=pytest.mark.slow),
        {"pulse_hz": 120, "duty": 0.8, "hum": 0.2},
        pytest.param({"hum": 0.02, "mains_hz": 59.97, "drift": 0.3}, marks=pytest.mark.slow),
        pytest.param({"coupling_hz": 20}, marks=pytest.mark.slow),
        {"coupling_hz": 5, "is_led_coupled": False},
        {"levels": 200, "noise": 0.001, "drift": 0.1},
        pytest.param({"sample_hz": 48_000, "count": 2}, marks=pytest.mark.slow),
        pytest.param({"count": 1, "seed": 3}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_event_is_timed_at_its_first_light(chain):
    assert abs(misses_ms(**{"count": 12} | chain)).max() < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_mean_holds_for_any_exposure_and_rate(seed):
    rng = np.random.default_rng(seed)
    camera_hz = 30 * 8 ** rng.random()
    misses = misses_ms(
        seed=seed,
        camera_hz=camera_hz,
        exposure_ms=rng.uniform(0.1, 1000 / camera_hz),
        display_hz=rng.choice([60, 144, 240]),
        rolling_share=rng.uniform(0, 0.5),
        rise_ms=rng.uniform(0.1, 8),
        fall_ms=rng.uniform(0.1, 15),
        latency_ms=rng.uniform(5, 300),
        noise=rng.uniform(0, 0.01),
    )
    assert abs(misses.mean()) < 1


def test_a_logic_analyser_sees_only_whole_changes():
    filmed = film(levels=2, noise=0, rise_ms=0.1, exposure_ms=0.1, count=12)
    delays = measure(filmed.led, filmed.screen)
    assert delays.delays_ms == pytest.approx(filmed.first_ms, abs=1) and delays.detection_limit == pytest.approx(1)


@pytest.mark.slow
def test_faint_light_counts_by_the_height_that_slow_pixels_reach():
    assert (
        abs(misses_ms(camera_hz=60, display_hz=240, rise_ms=12, rolling_share=0.6, count=200, seed=1085).mean()) < 0.5
    )


def stepped(*steps):
    """Ten events, with (ms before the bright frame, share of its light) in the fifth."""
    led, screen, true_ms = recording(count=10, delay_ms=(100, 130), noise=0.002, rise_ms=0.01, off_s=(0.3, 0.5))
    bright = np.flatnonzero(np.diff(led) > 0.5)[4] + round(2 * true_ms[4])
    for before_ms, share in steps:
        screen[bright - round(2 * before_ms) : bright + 2] += share
    return measure(led, screen).delays_ms[4] - true_ms[4]


@pytest.mark.parametrize(
    ("steps", "shift_ms"),
    [
        ([(20, 0.02)], -20),
        ([(20, 0.003)], 0),
        ([(20, 0.5), (19.5, -0.5)], 0),
        ([(30, 0.1), (15, -0.1)], 0),
    ],
    ids=["faint frame", "within the noise", "spike", "light that goes again"],
)
def test_only_light_that_stands_out_and_stays_is_first_light(steps, shift_ms):
    assert stepped(*steps) == pytest.approx(shift_ms, abs=1)


@pytest.mark.parametrize("delay_ms", [(0, 0), (15, 45)], ids=["sensor on the LED", "a real chain"])
def test_crosstalk_from_the_leds_channel_is_no_light(delay_ms):
    led, screen, true_ms = recording(count=10, delay_ms=delay_ms, noise=0.002)
    assert measure(led, screen + 0.04 * led).delays_ms == pytest.approx(true_ms, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("leak", [0.1, -0.05])
@pytest.mark.parametrize("chain", [{}, {"camera_hz": 240, "display_hz": 240}], ids=str)
def test_crosstalk_hides_no_grey_frame(chain, leak):
    filmed = film(**chain)
    leaked = filmed.screen + leak * np.ptp(filmed.screen) / np.ptp(filmed.led) * filmed.led
    assert measure(filmed.led, leaked).delays_ms == pytest.approx(measure(filmed.led, filmed.screen).delays_ms, abs=0.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "chain",
    [
        {},
        pytest.param({"noise": 0}, marks=pytest.mark.slow),
        pytest.param({"noise": 0.02}, marks=pytest.mark.slow),
        pytest.param({"pulse_hz": 243}, marks=pytest.mark.slow),
        pytest.param({"hum": 0.02}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_clean_trace_shows_no_crosstalk_and_no_aliasing(chain):
    filmed = film(count=12, **chain)
    led, screen = Trace(filmed.led, 2000), Trace(filmed.screen, 2000)
    assert without_crosstalk(screen, led, find_switches(led, 0.002)) is screen
    assert not any(measure(filmed.led, filmed.screen).reasons)


@pytest.mark.parametrize("pulse_hz", [1000.7, 2003])
def test_pulses_that_beat_with_the_samples_give_a_warning(pulse_hz):
    led, screen, _ = recording(count=20, noise=0.002)
    pulses = np.arange(len(screen)) / 2000 * pulse_hz % 1 < (0.3 if pulse_hz < 1500 else 0.5)
    with pytest.warns(UserWarning, match="sample five times as fast"):
        measure(led, (screen - screen.min()) * pulses)


def test_light_that_never_rests_is_no_noise():
    led, screen, true_ms = recording(rise_ms=15, on_s=(0.04, 0.05), off_s=(0.04, 0.07), delay_ms=(20, 22), noise=0.002)
    busy = np.s_[np.argmax(led > 0.5) - 100 : -550]
    assert measure(led[busy], screen[busy]).delays_ms == pytest.approx(true_ms, abs=1)


@pytest.mark.parametrize("count", [1, 3, 12])
def test_slow_wandering_is_no_change(count):
    for seed in range(5):
        led = recording(count=count, seed=seed)[0]
        shadows = signal.lfilter(*signal.butter(2, 5, fs=2000), np.random.default_rng(seed).normal(size=len(led)))
        with pytest.raises(InputError, match=r"no change above its noise|does not follow"):
            measure(led, shadows)


@pytest.mark.slow
def test_a_long_delay_is_not_taken_for_a_short_one_of_an_inverted_sensor():
    chain = {"latency_ms": 250, "on_s": (0.1, 0.15), "off_s": (0.1, 0.2), "display_hz": 120, "rise_ms": 1, "fall_ms": 8}
    assert abs(misses_ms(**chain, count=40, seed=272).mean()) < 1


def test_the_command_says_how_faint_a_first_step_it_would_have_seen(cli, tmp_path):
    filmed = film(count=8, noise=0.009)  # 1% of the LED's light
    wavfile.write(tmp_path / "trace.wav", 2000, np.c_[filmed.led, filmed.screen])
    printed = cli("measure-delay", tmp_path / "trace.wav", "--out", tmp_path / "delays.csv").stdout
    assert "8 found, 8 timed" in printed and 3 < float(printed.split("below about ")[1].split("%")[0]) < 5
