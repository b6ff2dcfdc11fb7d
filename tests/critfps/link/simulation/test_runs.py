from pathlib import Path

import numpy as np
import pytest

from critfps import InputError
from critfps.link.scenario import parse_scenario
from critfps.link.simulation.intervals import johnson_interval, student_interval
from critfps.link.simulation.runs import draw_runs, probe_shortfall_s, read_link

OUTAGES = "[link]\nrate_kbit_s = 300\n[link.fading]\nrate_kbit_s = 0\nmean_good_s = {}\nmean_bad_s = 0.4\n"
HALVES = "time_s,rate_kbit_s\n100,3000\n110,0\n115,500\n125,500\n"


def drawn(text, folder=Path(), mean_kbit_s=None):
    scenario = parse_scenario(text)
    return draw_runs(scenario, read_link(scenario, folder), 60, mean_kbit_s)


def mean_wait_s(run):
    """An event waits until the link is back."""
    capacity = run.capacity()
    return np.mean([capacity.time_of(capacity.bits_until(each_s) + 1) - each_s for each_s in run.event_times_s()])


@pytest.mark.slow
def test_the_interval_covers_the_true_wait_on_a_link_with_rare_outages():
    true_s = 0.4 / 5.4 * 0.4  # the share of time in an outage, and the rest of one, since it has no memory
    studies = [drawn(f"seed = {seed}\nruns = 5\n[events]\ncount = 20\n{OUTAGES.format(5)}") for seed in range(40)]
    waits_s = [list(map(mean_wait_s, runs)) for runs in studies]
    assert sum(low_s <= true_s <= high_s for low_s, high_s in map(johnson_interval, waits_s)) >= 35
    assert np.mean(waits_s) == pytest.approx(true_s, rel=0.2)
    assert len({run.event_times_s()[0] for runs in studies for run in runs}) == 200


def test_intervals_have_students_width_and_cover_a_skewed_mean():
    assert student_interval([1, 2, 3, 4, 5]) == pytest.approx((3 - 1.9632, 3 + 1.9632), abs=1e-4)  # t is 2.7764
    samples = np.random.default_rng(0).exponential(10, (1000, 5)).tolist()
    assert 0.935 < np.mean([low <= 10 <= high for low, high in map(johnson_interval, samples)]) < 0.98


def test_runs_that_met_none_of_the_rare_outages_are_recognised():
    rare, steady = (drawn(f"runs = 3\n[events]\ncount = 10\n{text}") for text in (OUTAGES.format(100), ""))
    assert max(map(mean_wait_s, rare)) < 0.001 and probe_shortfall_s(rare) == np.inf and probe_shortfall_s(steady) == 0
    often = (drawn(f"seed = {seed}\nruns = 4\n[events]\ncount = 20\n{OUTAGES.format(1)}") for seed in range(10))
    assert 0 < max(map(probe_shortfall_s, often)) < 0.2


@pytest.mark.parametrize("head", ["", "runs = 6"])
def test_a_given_rate_holds_for_the_parts_of_the_trace_that_are_used(tmp_path, head):
    (tmp_path / "t.csv").write_text(HALVES)
    runs = drawn(f"{head}\n[events]\ncount = 20\n[link]\ntrace = 't.csv'\ntrace_start_s = 7", tmp_path, 800)
    bits = sum(run.capacity().bits_until(run.duration_s()) for run in runs)
    assert bits / sum(run.duration_s() for run in runs) == pytest.approx(800e3)
    starts_s = {run.start_s for run in runs}
    assert (len(starts_s) == 6 and min(starts_s) >= 7) if head else starts_s == {7}


def test_a_part_that_carries_nothing_cannot_be_scaled(tmp_path):
    (tmp_path / "t.csv").write_text(HALVES)
    with pytest.raises(InputError, match="carries nothing"):
        drawn("[events]\ncount = 2\n[link]\ntrace = 't.csv'\ntrace_start_s = 11", tmp_path, 800)


def test_the_command_says_which_part_of_a_trace_it_used(link, still, tmp_path):
    (tmp_path / "t.csv").write_text(HALVES)
    link(still, "[link]\ntrace = 't.csv'\ntrace_start_s = 16\n[variants.a]", "--events", 2)
    assert "the part from 16.0 to 17.5 s, with a mean of 500 kbit/s there" in link.outcome.stdout
    assert "mean of 1,143 kbit/s, and repeats after 35 s" in link.outcome.stdout


def test_several_runs_give_intervals_and_tell_a_real_lead_from_noise(link, still, tmp_path):
    text = "[delays]\nskipper_ms = 50\n[link]\nloss_share = 0.01\n[sender]\nintra_only = true\n"
    text += "[variants.a]\n[variants.b]\nqp = 24\n[variants.late]\nmode = 'greedy'"
    rows = link(still, text, "--events", 4, "--runs", 4, figures=True)
    for row in rows.values():
        assert row["runs"] == 4 and row["events_seen"] == 16
        assert row["delay_mean_low_ms"] < row["delay_mean_ms"] < row["delay_mean_high_ms"]
    opening = (tmp_path / "out" / "report.html").read_text("utf-8").partition("</h1>")[2].partition("</p>")[0]
    assert "share the lowest mean delay" in opening and "inside the noise" in opening
    assert "leads &#34;late&#34; by" in opening
    assert "(95% interval" in opening and "The cost is a bit rate of" in opening


@pytest.mark.slow
def test_there_is_no_interval_for_one_run_or_with_missed_events(link, still):
    one = link(still, "[variants.a]", "--events", 3)["a"]
    dying = "[link]\nsteps = [{duration_s = 1.1, rate_kbit_s = 9000}, {duration_s = 500, rate_kbit_s = 0}]\n"
    lossy = link(still, dying + "[variants.a]\nmode = 'greedy'", "--events", 4, "--runs", 2)["a"]
    assert "hold only for that part" in link.outcome.stderr and "of the steps' 501.1 s were used" in link.outcome.stdout
    assert one["runs"] == 1 and lossy["events_missed"] > 0 and "cannot win" in link.outcome.stdout
    assert np.isnan([row[f"delay_mean_{end}_ms"] for row in (one, lossy) for end in ("low", "high")]).all()


@pytest.mark.slow
def test_the_part_of_a_trace_that_is_not_used_changes_nothing(link, moving, tmp_path):
    rows = []
    for later_kbit_s in (200, 90_000):
        (tmp_path / "t.csv").write_text(f"time_s,rate_kbit_s\n0,200\n60,{later_kbit_s}")
        rows.append(link(moving, "[link]\ntrace = 't.csv'\n[variants.a]\nintra_only = true", "--events", 2)["a"])
    assert repr(rows[0]) == repr(rows[1]) and rows[0]["delay_mean_ms"] > 400
