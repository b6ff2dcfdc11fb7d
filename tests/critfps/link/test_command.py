import tracemalloc
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from critfps.common.progress import no_advance
from critfps.link.pictures.codec import H264Decoder, H264Encoder, luma
from critfps.link.pictures.footage import store_footage
from critfps.link.scenario import Scenario, example_texts, parse_scenario
from critfps.video.clip import inspect_clip
from tests.critfps.link import clips
from tests.critfps.link.clips import SMALL_PX, read_rows

FIXTURES = Path(__file__).parents[2] / "fixtures" / "link_v1"


def test_without_a_scenario_every_mode_is_compared(link, still):
    rows = link(still, None, "--events", 1)
    assert [row["mode"] for row in rows.values()] == ["all", "greedy", "perceptual", "merged", "auto", "slow"]
    assert all(row["events_seen"] == 1 for row in rows.values())


@pytest.mark.slow
def test_the_default_comparison_gives_the_prototypes_delay(link, still, tmp_path):
    rows = link(still, None, figures=True)
    assert [row["mode"] for row in rows.values()] == ["all", "greedy", "perceptual", "merged", "auto", "slow"]
    every, auto, slow = rows["all"], rows["auto"], rows["slow camera"]
    # The thesis's model has a mean of 19.42 ms and an SD of 2.33, and ends at 25.35. The standard error is 0.3.
    assert every["delay_mean_ms"] == pytest.approx(19.42, abs=0.7) and every["sent_hz"] == pytest.approx(240, abs=0.1)
    assert every["delay_sd_ms"] == pytest.approx(2.33, abs=0.4) and every["delay_max_ms"] < 25.4
    assert auto["delay_mean_ms"] == pytest.approx(every["delay_mean_ms"], abs=1.5) and auto["sent_hz"] < 12
    assert slow["sent_hz"] == pytest.approx(auto["sent_hz"], abs=0.1)
    assert slow["delay_mean_ms"] == pytest.approx(17.3 + 500 / slow["sent_hz"], rel=0.2)
    assert all(row["below_critical_share"] < 0.01 and row["events_missed"] == 0 for row in rows.values())
    assert {row["source"] for row in rows.values()} == {"simulated"} and "simulated" in link.outcome.stdout
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<b>Simulated.</b>" in page and page.count("<img") == 4 and f"{every['delay_mean_ms']:.2f}" in page


def test_options_and_a_scenarios_delays_add_up(link, still):
    text = "[delays]\ncamera_ms = 30\nencoder_ms = 10\ndecoder_ms = 2\n[display]\nrefresh = 'variable'\n[variants.a]"
    row = link(still, text, "--propagation-ms", 100, "--display-hz", 500, "--events", 10)["a"]
    assert row["events_seen"] == 10
    assert row["delay_mean_ms"] == pytest.approx(2.08 + 30 + 0.64 + 10 + 100 + 2 + 5.69, abs=1)


@pytest.mark.parametrize("qp", [20, pytest.param(35, marks=pytest.mark.slow)])
def test_the_psnr_is_that_of_the_picture_coded_alone(link, still, qp):
    source = clips.yuv(np.rint(16 + clips.pan(10, 0, SMALL_PX)[0] / 255 * 219).astype(np.uint8))
    decoded = H264Decoder().decode(H264Encoder(*SMALL_PX).encode(source, qp=qp, intra=True))
    row = link(still, f"[sender]\nintra_only = true\nqp = {qp}\n[variants.a]\nmode = 'greedy'", "--events", 1)["a"]
    assert row["psnr_db"] == pytest.approx(cv2.PSNR(decoded, luma(source)), abs=0.5)  # the lamp hides 4% of it


def test_preemption_cuts_the_delay_on_a_narrow_link(link, still, tmp_path):
    text = "[sender]\nintra_only = true\nqp = 35\n[variants.fifo]\n[variants.preempt]\nqueue = 'preempt'"
    rows = link(still, text, "--rate-kbit-s", 500, "--events", 6)
    assert rows["preempt"]["delay_max_ms"] < 60 and rows["fifo"]["delay_mean_ms"] > 400
    assert rows["fifo"]["link_kbit_s"] == pytest.approx(500, rel=0.02)
    assert "[link] rate_kbit_s = 500," in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_loss_damages_inter_frames_for_longer_when_the_refresh_is_further_away(link, moving):
    text = "[link]\nloss_share = 0.02\n[events]\ncount = 8\n[variants.inter]\n[variants.intra]\nintra_only = true"
    near, far = link(moving, text), link(moving, text, "--propagation-ms", 100)
    assert far["inter"]["psnr_db"] + 3 < near["inter"]["psnr_db"] < near["intra"]["psnr_db"] - 0.5
    assert far["intra"]["psnr_db"] == pytest.approx(near["intra"]["psnr_db"], abs=0.01)


@pytest.mark.slow
def test_giving_up_frames_first_stays_smooth_with_a_better_picture(link, moving):
    text = "[display]\nrefresh_hz = 120\n[sender]\ncontrol = 'known'\nqp = 18\n"
    text += "".join(
        f"[variants.{rule}]\ngives_way = '{rule}'\n" for rule in ("quality", "frame_rate", "critical_first")
    )
    # From about 250 kbit/s, slow stretches fit their budget at QP 18, and the spare bits buy extra frames.
    quality, frame_rate, ours = link(moving, text, "--rate-kbit-s", 200, "--events", 6).values()
    assert frame_rate["shown_psnr_db"] > ours["shown_psnr_db"] > quality["shown_psnr_db"] + 1
    assert ours["psnr_db"] > max(frame_rate["psnr_db"], quality["psnr_db"])
    assert frame_rate["below_critical_share"] > 0.6 and ours["below_critical_share"] < 0.15
    assert 60 <= ours["sent_hz"] <= 63 and ours["link_kbit_s"] == pytest.approx(200, rel=0.1)


@pytest.mark.slow
def test_a_region_is_better_at_equal_bits_and_gains_less_as_it_grows(link, moving):
    gains_db = []
    for box in ([0.3, 1 / 3, 0.4, 1 / 3], [0.1, 0, 0.8, 1]):
        text = f"[region]\nbox = {box}\n[sender]\ncontrol = 'known'\nqp = 5\n"
        text += "[variants.on]\n[variants.off]\nuse_region = false"
        on, off = link(moving, text, "--rate-kbit-s", 400, "--events", 2).values()
        assert on["kbit_s"] < 1.03 * off["kbit_s"] and on["psnr_db"] < off["psnr_db"]
        gains_db.append(on["region_psnr_db"] - off["region_psnr_db"])
    assert gains_db[0] > 3 and gains_db[0] > gains_db[1] + 2


def test_an_event_in_the_background_waits_only_for_the_backgrounds_refresh(link, still):
    text = "[region]\nbox = [0.5, 0.5, 0.5, 0.5]\nbackground_hz = 4\n[variants.a]\nmode = 'greedy'"
    assert 40 < link(still, text, "--events", 12)["a"]["delay_max_ms"] < 250 + 30


def test_an_outage_is_waited_out_and_events_that_never_arrive_are_counted(link, still):
    steps = "[link]\nsteps = [{{duration_s = 1.2, rate_kbit_s = 9000}}, {{duration_s = {}, rate_kbit_s = 0}}]\n"
    short, long = (link(still, steps.format(s) + "[variants.a]\nmode = 'greedy'", "--events", 5)["a"] for s in (2, 500))
    assert short["events_missed"] == 0 and 1500 < short["delay_max_ms"] < 2100
    assert long["events_missed"] == 5 - long["events_seen"] > 0 and "never reached the screen" in link.outcome.stderr


def test_a_run_repeats_with_its_seed_and_names_stay_text(link, moving, tmp_path):
    name = "=<i>é_$x$"
    text = f"[link]\nrate_kbit_s = 900\nloss_share = 0.01\n[link.fading]\nrate_kbit_s = 90\n[variants.'{name}']"
    first, again, other = (link(moving, text, "--events", 2, "--seed", s, figures=s == 2) for s in (1, 1, 2))
    assert list(first) == [f"'{name}"]  # the apostrophe keeps a spreadsheet from running it
    assert repr(first) == repr(again)  # NaN is not equal to itself
    assert first[f"'{name}"]["delay_mean_ms"] != other[f"'{name}"]["delay_mean_ms"]
    assert "<i>" not in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "name",
    [name if name == "teleoperation" else pytest.param(name, marks=pytest.mark.slow) for name in example_texts()],
)
def test_an_example_runs_and_is_copied_without_replacing_an_edited_copy(link, still, tmp_path, name):
    rows = link(still, None, "--scenario", name, "--events", 1, "--runs", 1, figures=name == "teleoperation")
    assert list(rows) == list(parse_scenario((tmp_path / "out" / f"{name}.toml").read_text("utf-8")).variants)
    if name == "teleoperation":
        assert 25 < rows["slots"]["force_mean_ms"] < 45 and 25 < rows["slots"]["audio_mean_ms"] < 50
        assert 'alt="The distribution of the force' in (tmp_path / "out" / "report.html").read_text("utf-8")
        (tmp_path / "out" / f"{name}.toml").write_text("edited")
        link(still, None, "--scenario", name, "--events", 1)
        assert (tmp_path / "out" / f"{name}.toml").read_text() == "edited"


@pytest.mark.slow
def test_memory_does_not_grow_with_the_events_on_an_overloaded_link(link, still):
    peaks_bytes = []
    for events in (1, 4, 12):  # the first run imports and warms up
        tracemalloc.start()
        link(still, "[sender]\nintra_only = true\n[variants.a]", "--rate-kbit-s", 300, "--events", events)
        peaks_bytes.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks_bytes[2] < peaks_bytes[1] + 50_000


def test_footage_is_upright_even_and_plays_back_and_forth(tmp_path):
    greys = [np.pad(np.full((20, 20), 60 * index, np.uint8), ((0, 79), (0, 141))) for index in (1, 2, 3)]
    with av.open(str(tmp_path / "turned.mov"), "w") as container:
        stream = container.add_stream("png", rate=100, width=161, height=99, pix_fmt="gray")
        stream.set_display_rotation(90)
        for grey in greys:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(grey, format="gray")))
        container.mux(stream.encode())
    clip = inspect_clip(tmp_path / "turned.mov", None)
    footage = store_footage(clip, Scenario(), tmp_path / "store", needed_s=1, advance=no_advance)
    assert (footage.width_px, footage.height_px) == (100, 160)
    corners = [luma(footage.picture(frame_index))[-5, 5] for frame_index in range(6)]
    assert corners == pytest.approx([16 + 60 * index * 219 / 255 for index in (1, 2, 3, 2, 1, 2)], abs=1)
    assert [footage.time_s(frame_index) for frame_index in range(6)] == pytest.approx(np.arange(6) / 100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--scenario missing.toml", "no such scenario file"),
        ("--scenario traced.toml", "no such link trace"),
        ("--rate-kbit-s nan", "give a number from 1"),
        ("--events 0", "give a number from 1"),
        ("--out traced.toml", "is a file"),
        ("--coverage 2", "coverage must be"),
    ],
)
def test_bad_input_leaves_an_earlier_result_alone(cli, still, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    Path("traced.toml").write_text("[link]\ntrace = 'missing.csv'")
    Path("link.csv").write_text("earlier")
    result = cli("link", still, "--out", ".", "--pixels-per-degree", 20, *options.split())
    assert result.status == 2 and message in result.stderr
    assert Path("link.csv").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2


def test_version_1_files_still_open_and_keep_their_columns(link, still):
    rows, stored = link(still, None, "--scenario", FIXTURES / "scenario.toml"), read_rows(FIXTURES / "link.csv")
    assert list(rows) == list(stored) and all(
        list(row)[: len(stored[name])] == list(stored[name]) for name, row in rows.items()
    )
    assert "follows the trace capacity.csv" in link.outcome.stdout and rows["ours"]["seed"] == 3


@pytest.mark.slow
def test_each_variant_gets_its_own_warning_and_the_skippers_share_theirs(cli, tmp_path):
    variants = {"a (1)": "greedy", "a (2)": "merged"}
    text = "[link]\nsteps = [{duration_s = 0.3, rate_kbit_s = 9000}, {duration_s = 500, rate_kbit_s = 0}]\n"
    text += "".join(f'[variants."{name}"]\nmode = "{mode}"\n' for name, mode in variants.items())
    (tmp_path / "dies.toml").write_text(text)
    clip = clips.write_clip(tmp_path / "slow.mkv", clips.pan(12, 1), hz=20)
    options = ["--pixels-per-degree", 20, "--events", 3, "--scenario", tmp_path / "dies.toml"]
    stderr = cli("link", clip, *options, "--out", tmp_path).stderr
    assert [stderr.count(f"In the variant {name!r}") for name in variants] == [1, 1]
    assert stderr.count("is above the capture rate") == 1
