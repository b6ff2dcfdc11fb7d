"""A pattern and an answer that the product does not have go through the loop and the analysis.

Each takes the place of a registered one, so that the study file's settings need no change.
"""

import numpy as np

from analysis.pipeline import AnalysisOptions, analyse
from analysis.reading.inputs import read_inputs
from analysis.reading.options import ReadOptions
from analysis.report.methods import methods_paragraphs
from experiment.responses import RESPONSES
from experiment.responses.yes_no import YES_NO, YesNo
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers, simulate_dataset
from experiment.sources import SOURCES
from experiment.sources.source import Source
from experiment.storage.stimulus_cell import decode_cell, describe_stimulus, encode_cell
from experiment.study.scenes import scene_of, surround_of
from stimuli.motion import coverage
from tests.experiment.helpers import study_of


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
