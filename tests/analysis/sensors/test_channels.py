"""Which column an option means, and options that cannot apply."""

import numpy as np
import pytest
from scipy.io import wavfile

from analysis.sensors.trace import read_led_and_screen, read_trace
from critfps import InputError
from tests.analysis.sensors.traces import led_and_screen, lines

INDEX = np.arange(200)
A, B, C = np.random.default_rng(0).normal(size=(3, 200)).round(3)


@pytest.fixture
def write(tmp_path):
    def write(header, *columns):
        (tmp_path / "trace.csv").write_text(header + lines(",".join(["{}"] * len(columns)), *columns))
        return tmp_path / "trace.csv"

    return write


def assert_are(traces, *columns):
    assert np.allclose([trace.light for trace in traces], columns)


@pytest.mark.parametrize("choices", [(3, 1), ("3", "1"), ("CH 3 (V)", "LED"), ("ch3", "led"), ("ch3", 1)])
def test_channels_go_by_number_or_by_name(write, choices):
    path = write("Time (ms),LED [V],CH2 (V),CH 3 (V)\n", INDEX, A, B, C)
    assert_are(read_led_and_screen(path, choices), C, A)
    assert_are([read_trace(path, channel=choices[0])], C)


@pytest.mark.parametrize("choices", [(1, 4), (0, 1), (2, "b"), ("a", "Time (ms)"), ("a", "d"), ("a", "")])
def test_a_wrong_choice_is_answered_with_the_channels(write, choices):
    with pytest.raises(InputError, match=r"\(1 is 'a', 2 is 'b', 3 is 'c'\).* from 1 to 3, or a name"):
        read_led_and_screen(write("Time (ms),a,b,c\n", INDEX, A, B, C), choices)


def test_a_name_that_two_channels_share_chooses_neither(write):
    with pytest.raises(InputError, match=r"a number from 1 to 2\.$"):
        read_trace(write("time_ms,Volt,Volt\n", INDEX, A, B), channel="Volt")


def test_a_number_counts_even_where_it_is_another_channels_name(write):
    with pytest.warns(UserWarning, match="--screen-channel 3 is the column '4'"):
        assert_are(read_led_and_screen(write("x,1,3,4\nms,V,V,V\n", INDEX, A, B, C), (1, 3)), A, C)


@pytest.mark.parametrize(("header", "clock"), [("", INDEX), ("", INDEX / 1000), ("millis,a,b\n", INDEX + 77)])
def test_an_index_is_no_channel_but_may_be_counted(write, header, clock):
    path = write(header, clock, A, B)
    for choices in ((1, 2), (2, 3)):
        assert_are(read_led_and_screen(path, choices, sample_hz=1000), A, B)
    with pytest.raises(InputError, match="--channel a number from 2 to 3"):
        read_trace(path, sample_hz=1000)
    assert_are([read_trace(path, sample_hz=1000, channel=3)], B)
    assert_are([read_trace(write(header, clock, 0 * A, B), sample_hz=1000)], B)


def test_numbers_that_fit_with_and_without_the_index_count_it_and_say_so(write):
    path = write("index,time_ms,a,b,c\n", INDEX, INDEX, A, B, C)
    with pytest.warns(UserWarning, match="--led-channel 2 is the column 'a'"):
        assert_are(read_led_and_screen(path, (2, 3)), A, B)


def test_a_fault_in_another_channel_does_not_matter(write):
    path = write("time_ms,a,b,c\n", INDEX, A, np.where(INDEX == 50, np.inf, B), C)
    assert_are(read_led_and_screen(path, ("a", "c")), A, C)


def test_the_command_takes_names_and_prints_them(cli, write, tmp_path):
    led, screen = led_and_screen(np.arange(3800) / 2000)
    path = write("X,CH1,CH2,Start,Increment\nSequence,Volt,Volt,0,5e-4\n", np.arange(3800), screen, led)
    outcome = cli("measure-delay", path, "--out", tmp_path / "d.csv", "--led-channel", "CH2", "--screen-channel", "CH1")
    assert outcome.status == 0 and "CH2 (LED), CH1 (screen)" in outcome.stdout and "4 timed" in outcome.stdout


def test_a_wav_file_keeps_its_own_rate(tmp_path):
    wavfile.write(tmp_path / "trace.wav", 2000, np.c_[A, B])
    assert_are(read_led_and_screen(tmp_path / "trace.wav", (1, 2), sample_hz=2000), A, B)
    with pytest.raises(InputError, match=r"sampled at 2000 Hz .* Leave out --sample-hz"):
        read_led_and_screen(tmp_path / "trace.wav", (1, 2), sample_hz=8000)


@pytest.mark.parametrize("options", [("--seconds-per-rate", 3), ("--rate-hz", 50, "--trials", "trials.csv")])
def test_check_display_refuses_what_a_trace_cannot_use(cli, options):
    outcome = cli("check-display", "study.toml", "--trace", "light.wav", *options)
    assert outcome.status == 2 and options[0] in outcome.stderr
