"""Counts, and the files that PsychoPy's own staircases write."""

import importlib.util
import itertools
import sys

import numpy as np
import pandas as pd
import pytest

from analysis.pipeline import AnalysisOptions, analyse
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from critfps import InputError
from tests.analysis.tables import analysed, csv_rows, of_set_e

needs_psychopy = pytest.mark.skipif(not importlib.util.find_spec("psychopy"), reason="needs PsychoPy")
COUNTS = pd.DataFrame({"frame_rate_hz": [30, 38, 44, 50, 58], "n_jerky": [12, 10, 7, 2, 0], "n_trials": 12})


@pytest.mark.parametrize("columns", [["n_jerky", "n_trials"], ["n_smooth", "n_total"], ["n_jerky", "n_smooth"]])
def test_counts_give_the_threshold_of_their_trials(tmp_path, columns):
    counts = COUNTS.assign(n_smooth=12 - COUNTS.n_jerky, n_total=12)
    trials = [(rate, "jerky" if n < jerky else "smooth") for n in range(12) for rate, jerky, _ in COUNTS.to_numpy()]
    expected = analysed(tmp_path, of_set_e(pd.DataFrame(trials, columns=["frame_rate_hz", "response"]))).thresholds
    found = analysed(tmp_path, of_set_e(counts[["frame_rate_hz", *columns]])).thresholds
    assert found.threshold[0] == expected.threshold[0] == pytest.approx(44.5, abs=1) and found.answers[0] == 60


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_trials": 11}, "line 2: the counts do not add up"),
        ({"n_jerky": 0.5}, "not a share"),
        ({"n_trials": 1e6}, "limit"),
    ],
)
def test_impossible_counts_are_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        analysed(tmp_path, of_set_e(COUNTS.assign(**change)))


@pytest.fixture
def handler(monkeypatch):
    monkeypatch.setattr(sys, "argv", sys.argv[:1])
    from psychopy.data import StairHandler

    def run(threshold_hz, **settings):
        steps = {"stepSizes": [10, 10, 10, 10, 2], "nReversals": 16, "nTrials": 0, "nUp": 1, "nDown": 1}
        stairs, draw = StairHandler(20, stepType="lin", **steps, **settings), np.random.default_rng(threshold_hz)
        for rate_hz in stairs:
            stairs.addResponse(int(rate_hz + draw.normal(0, 3) > threshold_hz))
        return stairs, np.mean(stairs.reversalIntensities[-12:])

    return run


def thresholds_of(*paths, **options):
    return analyse(read_inputs(paths, ReadOptions(**options)), AnalysisOptions()).thresholds


@needs_psychopy
def test_every_sheet_of_a_workbook_is_read(tmp_path, handler):
    expected = []
    for label, threshold_hz in (("v6_t25", 38), ("24.2deg 15ms", 46), ("speed48p3_exp5", 57), ("v48.3_t5_again", 53)):
        stairs, mean_hz = handler(threshold_hz, extraInfo={"participant": "007", "frameRate": 59.9})
        stairs.saveAsExcel(str(tmp_path / "run.xlsx"), sheetName=label)
        expected.append(mean_hz)
    found = thresholds_of(tmp_path / "run.xlsx")
    assert found[["participant", "set", "runs"]].to_numpy().tolist() == [
        ["007", "I", 1],
        ["007", "E", 1],
        ["007", "A", 2],
    ]
    assert found.threshold.tolist() == pytest.approx([*expected[:2], np.mean(expected[2:])])
    by_hand = {"columns": {"frame_rate_hz": "All Intensities", "response": "All Responses"}, "smooth": ["1"]}
    one = thresholds_of(
        tmp_path / "run.xlsx", sheet="v6_t25", defaults={"speed_deg_s": "9", "exposure_ms": "8"}, **by_hand
    )
    assert one[["speed_deg_s", "threshold"]].to_numpy().tolist() == [[9, pytest.approx(expected[0])]]


@needs_psychopy
@pytest.mark.parametrize("suffix", [".txt", ".csv"])
def test_text_files_are_read_and_named_sets_give_a_model(tmp_path, handler, suffix):
    expected = []
    for name, threshold_hz in (("S1_s6_e5", 41), ("S1_s48.3_e5", 55)):
        stairs, mean_hz = handler(threshold_hz)
        stairs.saveAsText(str(tmp_path / f"{name}{suffix}"))
        expected.append(["S1", pytest.approx(mean_hz)])
    assert thresholds_of(tmp_path)[["participant", "threshold"]].to_numpy().tolist() == expected


@needs_psychopy
def test_staircases_that_name_no_set_get_thresholds_but_no_model(cli, tmp_path, handler):
    for label in ("fast", "slow"):
        stairs, mean_hz = handler(45)
        stairs.saveAsExcel(str(tmp_path / "run.xlsx"), sheetName=label)
    outcome = cli("analyze", tmp_path / "run.xlsx", "--out", tmp_path / "out")
    assert (
        outcome.status == 0 and "there is no model" in outcome.stderr and not (tmp_path / "out" / "model.json").exists()
    )
    rows = csv_rows(tmp_path / "out" / "thresholds.csv")
    assert [(row["condition"], row["speed_deg_s"]) for row in rows] == [("fast", ""), ("slow", "")]
    assert float(rows[1]["threshold_hz"]) == pytest.approx(mean_hz)


@pytest.mark.parametrize("name", ["S3_t2", "s1_exp2", "s07_e1"])
def test_a_subjects_number_in_a_files_name_is_no_speed(tmp_path, name):
    (tmp_path / f"{name}.txt").write_text("intensities=\t20\t30\t20\t30\nresponses=\t0\t1\t0\t1\n")
    assert thresholds_of(tmp_path)[["participant", "speed_deg_s"]].to_numpy().tolist() == [[name, -1]]


@pytest.mark.parametrize("answer", ["jerky", "correct"])
def test_counts_stay_rows_and_give_what_their_single_trials_do(answer, tmp_path):
    chance, rows = np.random.default_rng(3), []
    for person, speed, rate in itertools.product("abc", (12, 40), (60, 90, 110, 130, 150, 200)):
        total, p = int(chance.integers(5, 90)), 1 / (1 + np.exp((rate - 100 - speed / 2) / 12))
        rows.append((person, speed, 5, rate, chance.binomial(total, p if answer == "jerky" else 0.5 + p / 2), total))
    shared = ["participant", "speed_deg_s", "exposure_ms", "frame_rate_hz"]
    counts = pd.DataFrame(rows, columns=[*shared, f"n_{answer}", "n_trials"]).assign(method="constant")
    singles = [(*row[:4], int(number < row[4])) for row in rows for number in range(row[5])]
    results = []
    for table in (counts, pd.DataFrame(singles, columns=[*shared, answer]).assign(method="constant")):
        table.to_csv(tmp_path / "t.csv", index=False)
        results.append(analyse(read_inputs([tmp_path / "t.csv"], ReadOptions()), AnalysisOptions()))
    assert len(results[0].inputs.trials) <= 2 * len(rows) and results[0].thresholds.threshold.count() == 6
    pd.testing.assert_frame_equal(*(each.thresholds[["threshold", "low", "high", "answers"]] for each in results))


def test_a_staircases_answers_that_are_named_correct_are_read_as_written(tmp_path):
    """Against a slow reference, a right answer lowers the rate. That does not make it "smooth"."""
    (tmp_path / "s10_e5.txt").write_text("intensities=\t90\t86\t82\t94\t90\t86\nresponses=\t1\t1\t0\t1\t1\t1\n")
    options = ReadOptions(columns={"correct": "All Responses"}, defaults={"reference_hz": "60"})
    assert read_inputs([tmp_path], options).trials.detected.tolist() == [True, True, False, True, True, True]
