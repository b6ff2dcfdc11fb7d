"""The layouts in which instruments write their samples."""

import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.sensors.exports.columns import Column, time_unit_s
from analysis.sensors.exports.preamble import read_preamble
from analysis.sensors.trace import read_led_and_screen, read_trace
from critfps import InputError
from tests.analysis.sensors.traces import led_and_screen, lines

pytestmark = pytest.mark.filterwarnings("error")

INDEX = np.arange(300)
TIMES_S = INDEX / 2000
LED, SCREEN = led_and_screen(TIMES_S + 0.15)


def rows(layout, times=TIMES_S):
    """In the layout, 0 is the time, 1 the LED and 2 the screen."""
    return lines(layout, times, LED, SCREEN)


def beside(settings, samples):
    """Settings in the first three columns, and samples to their right."""
    return "".join(f"{(settings + [',,'] * 400)[at]},{row}\n" for at, row in enumerate(samples.splitlines()))


def stamps(start_s):
    return [f"{at // 3600 % 24:02.0f}:{at // 60 % 60:02.0f}:{at % 60:07.4f}" for at in (start_s + TIMES_S).round(4)]


SIDE = ["Record Length,300,Points", "Sample Interval,5.0e-04,s", "Trigger Point,12,Samples", ",,", "Source,CH1,"]
BLOCK = "Channels\t2\nSamples\t300\t300\nX0\t0,0\t0,0\nDelta_X\t0,000500\t0,000500\nX_Value\tLED\tdiode\tComment\n"
KEYS = "Interval=\t0.5 ms\nTimeFormat=\tStartOfBlock\nChannelTitle=\tLED\tdiode\nRange=\t10.000 V\t2.000 V\n"
SOUND = "take.txt   2 channels (stereo)\n{}\nSample Rate: 2000 Hz. Sample values on linear scale.\n\n"
EXPORTS = {
    "a row of units": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{:+.5E},{:+.4E},{:+.4E}", TIMES_S - 0.07),
    "bracketed units and decimal commas": "Zeit;Kanal A;Kanal B\n(ms);(V);(mV)\n\n"
    + rows("{};{};{}", INDEX / 2).replace(".", ","),
    "a time without a name": ",CH1,CH2\nSecond,Volt,Volt\n" + rows("{},{},{}, "),
    "a unit for a name": "in s,C1 in V,C2 in V\n" + rows("{},{},{}"),
    "another language": '"Tiempo (µs)","A","B"\n' + rows("{},{},{}", 500 * INDEX),
    "the unit in the preamble": "Model,Q\n\nHorizontal Units,ms,\nLabel,,\nTIME,CH1,CH2\n"
    + rows("{},{},{}", INDEX / 2),
    "the unit by the interval": "Sampling Period,5.000E-04,\nWaveform Data,\n" + rows("{},{},{},"),
    "a row of units against the preamble": "Sample Interval,CH1:0.0005\nHorizontal Units,us\nSource,CH1,CH2\n"
    "Second,Volt,Volt\n" + rows("{},{},{}"),
    "a long preamble of numbers": lines("Gain {0},{0},{0}", range(3))
    + "Note,x\n" * 90
    + "t_s,a,b\n"
    + rows("{},{},{}"),
    "comments": "#Logger\n#Sample rate: 2e+03Hz\n\nTime (s),Channel 1 (V),Channel 2 (V)\n" + rows("{},{},{}"),
    "a commented header and spaces": "# time (s) led light\n" + rows("  {:.4f}  {:7.4f} {:7.4f}"),
    "an index with an increment": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-7e-02,5e-04\n"
    + rows("{},{},{},", INDEX),
    "an increment beside the names": "CH1(V),CH2(V),t0 = -0.07s, tInc = 0.0005s,\n" + rows("{1},{2},,"),
    "a rate and no times": "; Channels (2/8): A0, A1\n; Samplerate: 2 kHz\nV,V\n" + rows("{1},{2}") + "END\n",
    "settings at the side": beside(SIDE, rows("{:14.9f},{},{},")),
    "two such files side by side": lines(
        "{},{}", *(beside(SIDE, rows(own)).split("\n") for own in ("{},{}", "{0},{2}"))
    ),
    "names and settings at the side": beside(
        [*SIDE[:2], "Units,V,"], "Source,A,B\nSecond,Volt,Volt\n" + rows("{},{},{}")
    ),
    "an empty time column": BLOCK + rows("\t{1}\t{2}").replace(".", ","),
    "a header before each block": (BLOCK + rows("{}\t{}\t{}").replace(".", ",")).replace("0,075\t", BLOCK + "0,075\t"),
    "names among the settings": KEYS + rows("{}\t{}\t{}").replace("\n", "\t#* a remark\n", 1),
    "names among the settings, no times": KEYS + rows("{1}\t{2}"),
    "a rate in a sentence": SOUND.format("Left channel then Right channel on same line.") + rows("{1}\t{2}"),
    "an index before each channel": SOUND.format("") + rows("{0}\t{1}\t{0}\t{2}", INDEX + 1),
    "a time before each channel": SOUND.format("") + rows("{0:.5f}\t{1}\t{0:.5f}\t{2}"),
    "alternate lines": SOUND.format("Left and right channels on alternate lines.") + rows("{0}\t{1}\n{0}\t{2}"),
    "one channel after the other": SOUND.format("Left channel first then right channel.")
    + f"Left Channel.\n\n{rows('{1}')}\n\nRight Channel.\n\n{rows('{2}')}",
    "a serial log": "Ready\nmicros,led,light\n" + rows("{},{},{}", 9_000_000 + 500 * INDEX),
    "labels beside the values": rows("us:{},led:{},light:{}", 500 * INDEX),
    "a monitor's stamps": "10:15:02.110 -> micros led light\n" + rows("10:15:02.143 -> {} {} {}", 500 * INDEX),
    "times of day, past midnight": "Clock,LED,Light\n" + rows("2024-02-29T{}Z,{},{}", stamps(86_399.9)),
    "a data frame's index": ",time_s,led,light\n" + lines("{},{},{},{}", INDEX, TIMES_S, LED, SCREEN),
    "the time last, an index first": "n,led,light,timeMs\n" + lines("{},{},{},{}", INDEX, LED, SCREEN, INDEX / 2),
    "the step beside the time": "time_s,dt_us,led,light\n" + rows("{},500,{},{}"),
}


def read(tmp_path, text, choices=(1, 2), encoding="utf-8", **options):
    (tmp_path / "trace.csv").write_text(text, encoding)
    return read_led_and_screen(tmp_path / "trace.csv", choices, **options)


def assert_is_the_recording(led, screen):
    assert led.sample_hz == screen.sample_hz == pytest.approx(2000, rel=1e-6) and not led.gaps_s
    assert np.allclose([led.light, screen.light], [LED, SCREEN], atol=1e-4)


@pytest.mark.parametrize("kind", EXPORTS)
def test_each_kind_of_export_gives_the_recording(tmp_path, kind):
    assert_is_the_recording(*read(tmp_path, EXPORTS[kind]))


@pytest.mark.parametrize("broken", ["12", "-5e-4,,", "n/a,0.1,0.1", ",0.1,0.1", "#DIV/0!,0.1,0.1"])
def test_broken_rows_at_the_ends_are_left_out_aloud(tmp_path, broken):
    with pytest.warns(UserWarning, match="Only lines 4 to 303"):
        assert_is_the_recording(*read(tmp_path, f"Ready\ntime_s,led,light\n{broken}\n{rows('{},{},{}')}0.1"))


@pytest.mark.parametrize("kind", ["a row of units", "an index with an increment", "a rate in a sentence"])
def test_a_given_rate_must_agree_with_the_files_own(tmp_path, kind):
    assert_is_the_recording(*read(tmp_path, EXPORTS[kind], sample_hz=2000))
    with pytest.raises(InputError, match=r"sampled at 2000 Hz .* not at 1000 Hz. Leave out --sample-hz"):
        read(tmp_path, EXPORTS[kind], sample_hz=1000)


@settings(max_examples=30)
@given(
    delimiter=st.sampled_from([",", ", ", ";", "\t", " ", "|"]),
    unit=st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)]),
    place=st.sampled_from(["name", "row", "preamble"]),
    remarks=st.lists(st.sampled_from(["Model,X 1", "Baud rate: 115200", "Frame rate;60", "", "Range\t2\t5"])),
    form=st.tuples(st.booleans(), st.booleans(), st.sampled_from(["utf-8-sig", "utf-16", "cp1252"])),
)
def test_the_layout_never_changes_the_samples(tmp_path_factory, delimiter, unit, place, remarks, form):
    (name, in_second), (has_index, has_commas, encoding) = unit, form
    header = {
        "name": [["n", f"Time[{name}]", "LED", "Diode"]],
        "row": [["n", "Time", "LED", "Diode"], ["(1)", f"({name})", "(V)", "(V)"]],
        "preamble": [["", f"Time unit: {name}"], ["n", "Time", "LED", "Diode"]],
    }[place]
    body = lines(
        delimiter.join(["{0}", "{1:.4f}", "{2}", "{3}"][not has_index :]), INDEX, TIMES_S * in_second, LED, SCREEN
    )
    body = body.replace(".", ",") if has_commas and "," not in delimiter else body
    text = "\n".join([*remarks, *(delimiter.join(filter(None, cells[not has_index :])) for cells in header), body])
    assert_is_the_recording(*read(tmp_path_factory.mktemp("layout"), text, ("led", "diode"), encoding))


def test_a_workbook_is_read_from_its_sheet_of_samples(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["version", 2])
    samples = book.create_sheet("Raw")
    for row in [("Time (s)", "LED", "Light"), *zip(TIMES_S, LED, SCREEN, strict=True)]:
        samples.append(row)
    book.save(tmp_path / "one.xlsx")
    assert_is_the_recording(*read_led_and_screen(tmp_path / "one.xlsx", (1, 2)))
    book.copy_worksheet(samples)
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(InputError, match=r"sheets Raw, Raw Copy. Save the one with the trace as CSV"):
        read_trace(tmp_path / "two.xlsx")


def test_one_column_with_decimal_commas_is_one_channel(tmp_path):
    (tmp_path / "trace.csv").write_text("light\n" + rows("{1:.4f}").replace(".", ","))
    assert np.allclose(read_trace(tmp_path / "trace.csv", sample_hz=2000).light, LED)


@pytest.mark.parametrize(
    ("text", "message", "edit", "sample_hz"),
    [
        ("Time,A,B\n" + rows("{},{},{}"), "'Time' .* Rename it to time_s .* --sample-hz", ("Time", "time_s"), 2000),
        ("t,A,B\n,V,V\n" + rows("{},{},{}", 500 * INDEX), "Rename it .*time_us.* --sample-hz", ("t", "time_us"), 2000),
        (rows("{},{},{}"), "above line 1.*: time_s, ch1, ch2 .* --sample-hz", ("", "time_s, ch1, ch2\n"), 2000),
        ("sample,A,B\n" + rows("{},{},{}", INDEX), "'sample' counts the samples.* --sample-hz", None, 2000),
        ("n,A,B\n" + rows("{},{},{}", 3 * INDEX + 7), "'n' counts the samples.* --sample-hz", None, 2000),
        ("t_ms,A,B\n" + rows("{} ms,{},{}", INDEX / 2), "such as '149.5 ms'.* --sample-hz", None, 2000),
        (
            "t_ms;A;B\n" + rows("1@{:05.1f};{};{}", INDEX / 2).replace(".", ",").replace("@", "."),
            "'1.149,5'",
            None,
            2000,
        ),
        ("interval: 2\n" + rows("{1},{2}"), "states no sample rate.* --sample-hz", None, 2000),
        ("fs=2000\ndt=0.001\n" + rows("{1},{2}"), "states 2000 Hz and 1000 Hz.* --sample-hz", None, 2000),
        (
            "time_s,A,B\n" + rows("{},{},{}").replace("\n0.075,", "\n@\n0.075,"),
            "line 152 holds .* delete it",
            ("@\n", ""),
            None,
        ),
        ('time_s,A,B\n"' + rows("{},{},{}"), "unclosed quote, on line 2", ('"', ""), None),
        (
            "time_s,A,B\n" + rows("{},{},{}") + rows("{},0,0"),
            "line 302: .* delete the lines from there on",
            (rows("{},0,0"), ""),
            None,
        ),
        (
            (KEYS + rows("{1}\t{2}")) + KEYS + "0\t0\n",
            "line 305 begins another recording",
            ("\n" + KEYS + "0\t0", ""),
            None,
        ),
    ],
    ids=lambda value: re.sub(r"\W+", " ", str(value))[:12],
)
def test_each_piece_of_advice_works(tmp_path, text, message, edit, sample_hz):
    with pytest.raises(InputError, match=rf"trace\.csv.*{message}"):
        read(tmp_path, text)
    if edit:
        assert_is_the_recording(*read(tmp_path, text.replace(*edit, 1)))
    if sample_hz:
        assert_is_the_recording(*read(tmp_path, text, sample_hz=sample_hz))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("Sample Rate: 2000 Hz. Sample values on dB scale.\n" + rows("{1}\t{2}"), "in dB.* linear scale"),
        ("Time,A,B\n(s),(V),(V)\n" + rows("{},{},{}").replace(f",{LED[9]},", ",∞,", 1), "infinity in the column 'A'"),
        ("time_s,A,B\n" + rows("{:.4f},{},{}").replace(".", ","), "more cells than the first row"),
        ("time_s,A,B\n" + rows("{},{},{}", TIMES_S[::-1]), "Sort the rows"),
        ("time_s,A,time_s,B\n" + lines("{},{},{},{}", TIMES_S, LED, TIMES_S + 0.01, SCREEN), "times of their own"),
        ("Horizontal Units,ms\nSample Interval,0.0005 s\nTime,A,B\n" + rows("{},{},{}"), "does not name its unit"),
        (",".join(map(str, np.tile(LED, 4))), "one column for each channel"),
        ("time_s,A\n" + rows("{},{}"), "only one channel"),
    ],
    ids=lambda value: re.sub(r"\W+", " ", value)[:12],
)
def test_what_cannot_be_read_rightly_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_plural_does_not_contradict_a_given_rate(tmp_path):
    assert_is_the_recording(*read(tmp_path, "timestamps,A,B\n" + rows("{},{},{}", INDEX / 2), sample_hz=2000))


def test_a_rate_that_fits_no_unit_of_the_times_is_refused(tmp_path):
    with pytest.raises(InputError, match="--sample-hz 1000 does not fit the column 'Time'"):
        read(tmp_path, "Time,A,B\n" + rows("{},{},{}"), sample_hz=1000)


def test_too_many_lines_are_refused_before_they_are_read(tmp_path):
    with pytest.raises(InputError, match="more than 20,000,000 lines"):
        read(tmp_path, "0\n" * 20_000_001)


@pytest.mark.parametrize(
    ("line", "rates_hz"),
    [
        ("Sampling Frequency (kHz)=\t2", (2000,)),
        ("sample_rate_hz: 2000", (2000,)),
        ("Sample Rate\t2.00kSa/s", (2000,)),
        ("Sample Interval\t500\tus", (2000,)),
        ("0.5 msec/sample", (2000,)),
        ("Delta_X\t0.001\t0.002", (1000, 500)),
        *((line, ()) for line in ("Frame rate: 120 Hz", "Baud rate 9600", "Y increment\t0.004", "Sample rate: auto")),
        *((line, ()) for line in ("Sample rate: 44,100 Hz", "Sample rate: 500 rpm", "Sample interval: 0", "dt=5")),
    ],
)
def test_a_rate_is_taken_only_where_it_is_plainly_stated(line, rates_hz):
    assert read_preamble([line.split("\t")], "\t").rates_hz == pytest.approx(rates_hz)


@pytest.mark.parametrize("label", ["Time", "samples", "time (10 ms)", "time_100us", "ms x100", "ticks", "min:s"])
def test_a_unit_is_not_made_up(label):
    assert time_unit_s(label) is None


def test_no_honest_channel_is_taken_for_a_clock_and_no_clock_for_a_channel():
    rng = np.random.default_rng(0)
    for _ in range(25):
        edge = np.maximum(INDEX - rng.integers(60, 240), 0)
        lights = (edge > 0, 1 - np.exp(-edge / rng.uniform(1, 80)), INDEX / 300 + rng.normal(0, 0.02, 300), 0 * edge)
        for light, name in zip(lights, rng.choice(["X", "counts", "sample", "V", "CH1", ""], 4), strict=True):
            assert Column(light.astype(float), str(name)).is_channel
        for clock in (INDEX % 256, INDEX // rng.integers(1, 60), rng.uniform(0, 9, 300).cumsum(), -INDEX):
            assert not Column(clock.astype(float)).is_channel
