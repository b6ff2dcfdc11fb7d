"""A pattern, a variable and an answer that the product does not have go through the loop and the analysis.

Each takes the place of a registered one, so that the study file's settings need no change.
"""

from dataclasses import dataclass
from random import Random

import numpy as np
import pytest

from analysis.pipeline import AnalysisOptions, analyse
from analysis.reading.inputs import read_inputs
from analysis.reading.observers import read_observers
from analysis.reading.options import ReadOptions
from analysis.report.methods import methods_paragraphs
from critfps import InputError
from experiment.display.presenter import WindowPresenter
from experiment.procedures.schedule import Schedule
from experiment.responses import RESPONSES
from experiment.responses.yes_no import YES_NO, YesNo
from experiment.simulation.population import Population, luminance_decades
from experiment.simulation.sessions import draw_observers, simulate_dataset
from experiment.sources import SOURCES
from experiment.sources.source import Source
from experiment.storage.stimulus_cell import decode_cell, describe_stimulus, encode_cell
from experiment.study.procedure_settings import ProcedureSettings
from experiment.study.scenes import scene_of, surround_of
from experiment.variables import VARIABLES
from experiment.variables.variable import LevelRange, Variable
from stimuli.motion import coverage
from tests.experiment.helpers import FakePanel, frames_lit, quits_at, sit_once, study_of, traits_of


def analysed(folder, study, people):
    simulate_dataset(study, observers := draw_observers(Population(study=study), people), folder)
    results = analyse(read_inputs([folder], ReadOptions()), AnalysisOptions())
    truths = {each.participant: each.threshold for each in observers}
    rows = results.thresholds.itertuples()
    return results, np.array(
        [row.threshold - truths[row.participant](row.speed_deg_s, row.exposure_ms) for row in rows]
    )


class HalfField(Source):
    def pattern(self, motion):
        class Pattern:
            def pixels(_, time_s):
                light = coverage(motion.travelled_px(time_s), motion.length_px / 2, motion.length_px)
                return motion.on_screen(self.transfer.encode(light))

        return Pattern()

    def methods_phrase(self, levels):
        return f"Half a field ({levels})"


def test_a_source_needs_only_its_pixels_and_its_words(tmp_path, monkeypatch):
    monkeypatch.setitem(SOURCES, "grating", HalfField)
    study = study_of(blocks=[["D"]], display={"gamma": 2}, stimulus={"pattern": "grating", "gaze": "pursuit"})
    assert surround_of(study, "").levels == (round(255 * 0.5**0.5),)
    assert len(scene_of(study, "", 10, 5).frame(0.2).marks) == 1
    assert "Half a field (white on black" in methods_paragraphs(analysed(tmp_path, study, 1)[0])[1]


def test_the_cell_of_a_new_pattern_names_it_and_differs_from_the_released_ones():
    described = describe_stimulus(study_of(procedure={"task": "compare"}), "")
    new = encode_cell(described | {"pattern": "dots", "density": 3})
    assert (decode_cell(new).pattern, decode_cell(new).reference_hz) == ("dots", 144) and "density=3" in new
    assert decode_cell(encode_cell(described)).pattern == "bar"


@dataclass(frozen=True)
class LateFrames:
    most_s: float
    seed: str
    rate_hz = 60
    is_even = False

    def due_s(self, frame):
        return self.moment_s(frame) + self.most_s * Random(f"{self.seed}/{frame}").random()

    def moment_s(self, frame):
        return frame / self.rate_hz


class LatenessViewers:
    spread = 0.5

    def threshold(self, speed_deg_s, exposure_ms, viewer_sds, shift):
        return 5 - speed_deg_s / 25 + viewer_sds / 2 + shift

    def assumptions(self):
        return []


class Lateness(Variable):
    def levels(self, study):
        return LevelRange(lowest=0, highest=9, start=8, coarse_step=2, fine_step=0.5, offered=np.arange(19) / 2)

    def obvious_level(self, study, *, detected):
        return 9 * detected

    def frame_plan(self, study, level, seed):
        return LateFrames(level / 1000, seed)

    def require_measurable(self, study):
        pass

    def assumed_viewers(self, study, model):
        return LatenessViewers()


@pytest.fixture
def lateness(monkeypatch):
    names = {"name": "late_ms", "threshold_column": "threshold_late_ms", "label": "lateness", "noun": "delay"}
    monkeypatch.setitem(
        VARIABLES, "late_ms", Lateness(**names, unit="ms", detected_at="high", limits=(0, 99), scale=0.2)
    )
    monkeypatch.setattr(ProcedureSettings, "variable", "late_ms")


@pytest.mark.parametrize("procedure", [{}, {"method": "constant", "trials_per_set": 57}])
def test_thresholds_of_a_variable_that_is_noticed_when_high_are_recovered(tmp_path, lateness, procedure):
    results, errors_ms = analysed(tmp_path, study_of(blocks=[["A", "G"]], procedure=procedure), 6)
    assert abs(errors_ms.mean()) < 0.15 and errors_ms.std() < 0.4
    assert '"late_ms"' in (tmp_path / "dataset_description.json").read_text()
    assert results.model is None and not results.flags and " ms" in methods_paragraphs(results)[1]


def test_methods_that_are_built_on_rates_refuse_another_variable(tmp_path, lateness):
    with pytest.raises(InputError, match="only the frame rate"):
        Schedule(study_of(procedure={"method": "bayesian"}), [["A"]], "seed")
    with pytest.raises(InputError, match="does not suit the lateness"):
        analysed(tmp_path, study_of(blocks=[["A"]], procedure={"task": "compare"}), 1)


def test_a_file_of_frame_rate_thresholds_does_not_serve_another_variable(tmp_path, lateness):
    (path := tmp_path / "people.csv").write_text(
        "participant,speed_deg_s,exposure_ms,threshold_hz,spread_hz\na,6,5,40,3"
    )
    with pytest.raises(InputError, match="moves the lateness"):
        read_observers(path, study_of(blocks=[["G"]]))


def test_an_effect_of_luminance_on_rates_is_not_claimed_for_another_variable(lateness):
    conditions = {"bright": {"bar_level": 255}, "dim": {"bar_level": 100}}
    population = Population(study=study_of(display={"gamma": 2.2, "peak_cd_m2": 200}, conditions=conditions))
    assert any(luminance_decades(population.study)) and set(population.condition_shifts().values()) == {0}
    assert "luminance" not in " ".join(population.assumptions())


def test_an_uneven_plan_is_followed_and_judged_against_itself(lateness):
    panel, study = FakePanel(240, 30), study_of(display={"max_hz": 240}, procedure={"practice_trials": 0})
    presenter = WindowPresenter(panel, study, traits_of(panel, study), clock=panel.clock)
    trial = Schedule(study, study.blocks, "seed").next_trial()
    panel.press_at((2, "j"))
    answer = presenter.show_trial(trial)
    lit_s = [at_s for at_s, *_ in frames_lit(panel)]
    due_s = [trial.test.plan.due_s(frame) for frame in range(len(lit_s))]
    assert np.ptp(np.diff(due_s)) > 0.01 and np.ptp(np.subtract(lit_s, due_s)) < 0.0005 and not answer.mistimed


def test_a_record_gives_back_the_plans_that_were_shown(tmp_path, lateness):
    person = quits_at(4)
    _, record = sit_once(tmp_path, study_of(procedure={"practice_trials": 0}), person)
    assert [each.trial for each in record.trials] == person.trials[:3]
    assert record.replay().next_trial() == person.trials[3]


class ThreeWay(YesNo):
    def simulate(self, p_detected, reference_is, random):
        answer = super().simulate(p_detected, reference_is, random)
        return "unsure" if answer == "smooth" and random.random() < 0.4 else answer


def test_a_third_answer_is_recorded_and_analysed(tmp_path, monkeypatch):
    study = study_of(blocks=[["A", "G"]])
    monkeypatch.setitem(RESPONSES, "jerky", ThreeWay(**vars(YES_NO) | {"answers": ("jerky", "unsure", "smooth")}))
    monkeypatch.setattr(type(study.keys), "unsure", "k", raising=False)
    _, errors_hz = analysed(tmp_path, study, 6)
    assert ",unsure," in next(tmp_path.glob("data/*.csv")).read_text() and abs(errors_hz.mean()) < 1
