"""The whole analysis of a study of clips, with thresholds or with ratings."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from analysis.clips.models import LEAST_SPEED_RANGE_DEG_S, natural_models
from analysis.clips.notes import ClipNote
from analysis.clips.offsets import ALL_CLIPS, Advice, rating_advice, threshold_advice, with_offsets_to_use
from analysis.clips.shown import ShownClip, clip_labels, shown_clips
from analysis.pipeline import AnalysisOptions, AnalysisResults, screened_thresholds
from analysis.ratings.effects import rating_tests
from analysis.ratings.pipeline import RatingResults, analyse_ratings
from analysis.reading.inputs import Inputs
from analysis.stats.effects import TestsWithPairs
from critfps.common.notes import Note
from critfps.common.progress import Advance, no_advance
from experiment.study.set_settings import HIDDEN_FOLDER
from experiment.variables.frame_rate import FRAME_RATE
from experiment.variables.offset import OFFSET, is_full_rate


@dataclass(frozen=True)
class ClipFindings:
    """What a study of clips adds to the results of its thresholds or its ratings."""

    shown: dict[str, ShownClip]
    advices: list[Advice]
    """Empty unless the offset was moved."""

    def skip_command(self, advice: Advice) -> str | None:
        """None if it has no offset to use, or is not for one clip of which there is a record."""
        clip = self.shown.get(advice.clip)
        return clip.skip_command(advice.use_offset_hz) if clip and not math.isnan(advice.use_offset_hz) else None


def analyse_clips(
    inputs: Inputs, options: AnalysisOptions, advance: Advance = no_advance
) -> tuple[AnalysisResults | RatingResults, ClipFindings]:
    results: AnalysisResults | RatingResults
    if inputs.response.is_rating:
        results = analyse_ratings(inputs, options, advance)
        advices = rating_advice(results.sets)
    else:
        results = screened_thresholds(inputs, options, advance)
        fits = natural_models(results) if inputs.variable == FRAME_RATE else []
        results, advices = replace(results, fits=fits, tests=_tests(results)), threshold_advice(results.thresholds)
    shown = shown_clips(results.inputs, options.thresholds.study)
    to_use = with_offsets_to_use(advices, results.inputs.trials, shown) if inputs.variable == OFFSET else []
    found = ClipFindings(shown, to_use)
    return replace(results, notes=[*_notes(results, found), *results.notes]), found


def _tests(results: AnalysisResults) -> TestsWithPairs:
    """A clip is a label, as a rated set is, and no level of speed. So these are the tests of ratings at one level."""
    rows = results.scale.of(results.thresholds).dropna(subset="threshold")
    if rows.participant.nunique() < 2:
        return []
    as_ratings = rows.assign(rating=rows.threshold, set=rows["clip"], level=1.0, frame_rate_hz=1.0)
    tests = rating_tests(as_ratings, FRAME_RATE, results.inputs.covariates)
    return [(test, test.comparisons()) for test in tests if FRAME_RATE.name not in test.effect.split(":")]


def _notes(results: AnalysisResults | RatingResults, found: ClipFindings) -> Iterator[Note]:
    shown, advices = found.shown, [each for each in found.advices if each.clip != ALL_CLIPS]
    labels = set(clip_labels(results.inputs))
    advised = [shown[each.clip] for each in advices if each.clip in shown]
    names_by_note = {
        ClipNote.NO_RECORD: labels - shown.keys(),
        ClipNote.OTHER_MODEL: {clip.study.skipper.model for clip in advised[:1] if clip.has_other_model},
        ClipNote.ONLY_A_PART: {clip.label for clip in advised if not clip.measured.is_whole_file},
        ClipNote.NOT_ENOUGH: {each.clip for each in advices if math.isnan(each.use_offset_hz)},
        ClipNote.MORE_BITS: {each.clip for each in advices if each.savings.bits_saved < 0},
    }
    if isinstance(results, RatingResults):
        names_by_note[ClipNote.AGAINST_SKIPPED] = {each.clip for each in advices if _is_against_skipped(each, shown)}
    elif results.inputs.variable == OFFSET:
        names_by_note[ClipNote.FEW_VIEWERS] = labels - {each.clip for each in advices if each.satisfies == "share"}
    elif not results.fits:
        yield ClipNote.NO_MODEL(least_deg_s=LEAST_SPEED_RANGE_DEG_S)
    yield from (note(names=sorted(names)) for note, names in names_by_note.items() if names)
    if any(path.startswith(HIDDEN_FOLDER) for clip in advised for path in (clip.file, clip.study.skipper.model)):
        yield ClipNote.HIDDEN_FOLDER()


def _is_against_skipped(advice: Advice, shown: dict[str, ShownClip]) -> bool:
    if not (clip := shown.get(advice.clip)):
        return False
    best = [version for version in clip.measured.versions if version.levels[0] <= advice.against_hz]
    return not any(is_full_rate(clip.study.only(clip.label), version) for version in best)
