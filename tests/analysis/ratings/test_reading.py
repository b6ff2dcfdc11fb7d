"""Other labs' tables of ratings, and what is refused or asked."""

import numpy as np
import pandas as pd
import pytest

from analysis.common.schema import UNKNOWN
from analysis.ratings.notes import RatingNote
from analysis.reading.inputs import read_inputs
from analysis.reading.notes import ReadNote
from analysis.reading.options import ReadOptions
from critfps import InputError
from tests.analysis.ratings.panels import COSTS, analysed, panel
from tests.experiment.helpers import rating_study

TABLE = panel(1, repeats=1, rates_hz=(24, 30, 40, 50, 60, 80, 120))
FIVE = {"scale": (1, 5)}


def with_cell(value, table=TABLE):
    """On line 12 of the file."""
    return table.assign(rating=table.rating.astype(object).mask(table.index == 10, value))


def read(folder, *tables, **options):
    for number, table in enumerate(tables):
        table.to_csv(folder / f"{number}.csv", index=False)
    return read_inputs([folder / f"{number}.csv" for number in range(len(tables))], ReadOptions(**options))


def file_notes(inputs):
    return [dict(note.values).get("note", note) for note in inputs.notes]


def test_a_table_as_people_save_it_gives_the_same_scores(tmp_path):
    wanted = analysed(TABLE, tmp_path).panels[0].stimuli
    theirs = TABLE.assign(rating=TABLE.rating.astype(float)).sample(frac=1, random_state=1)
    theirs.columns = "Subject", "Video", "Frame rate (fps)", "MOS vote"
    theirs.to_csv(tmp_path / "theirs.csv", sep=";", decimal=",", index=False, encoding="utf-16", lineterminator="\r\n")
    inputs = read_inputs([tmp_path / "theirs.csv"], ReadOptions(columns={"clip": "Video", "rating": "MOS vote"}))
    again = inputs.trials[["participant", "clip", "frame_rate_hz", "rating"]]
    pd.testing.assert_frame_equal(analysed(again, tmp_path).panels[0].stimuli, wanted)


def test_a_file_for_each_rate_is_one_study_but_a_file_given_twice_is_refused(tmp_path):
    assert len(read(tmp_path, *(own for _, own in TABLE.groupby("frame_rate_hz"))).trials) == len(TABLE)
    with pytest.raises(InputError, match="hold the same set and level"):
        read(tmp_path, TABLE, TABLE)


@pytest.mark.parametrize("cell", ["good", "4 stars", "3-4", "inf"])
def test_a_rating_that_is_no_number_is_refused_with_its_line(tmp_path, cell):
    with pytest.raises(InputError, match=f"line 12: rating is '{cell}'"):
        read(tmp_path, with_cell(cell))


@pytest.mark.parametrize("cell", ["", "NA"])
def test_an_empty_cell_is_counted_and_left_out(tmp_path, cell):
    inputs = read(tmp_path, with_cell(cell))
    assert len(inputs.trials) == len(TABLE) - 1 and ReadNote.UNANSWERED(count=1) in file_notes(inputs)


@pytest.mark.parametrize("code", [-1, 0, 6, 99])
@pytest.mark.parametrize("stated_by", ["option", "study", "columns"])
def test_a_code_outside_a_stated_scale_is_refused_with_its_line(tmp_path, code, stated_by):
    table = with_cell(code).assign(**{"scale_min": 1, "scale_max": 5} if stated_by == "columns" else {})
    options = {"option": FIVE, "study": {"study": rating_study()}, "columns": {}}[stated_by]
    with pytest.raises(InputError, match=f"line 12: the rating {code} lies outside the scale, 1 to 5"):
        read(tmp_path, table, **options)


@pytest.mark.parametrize(("code", "factor"), [(-1, 1), (9, 1), (99, 1), (44, 1), (-1, 20), (999, 20), (-99, 20)])
def test_without_a_scale_a_likely_code_is_asked_about_and_each_answer_settles_it(tmp_path, code, factor):
    table = with_cell(float(code), TABLE.assign(rating=(TABLE.rating - (factor > 1)) * factor))
    with pytest.raises(InputError, match=f"line 12: is {code} a rating, or a code"):
        read(tmp_path, table)
    assert len(read(tmp_path, table, recode=[("rating", str(code), "")]).trials) == len(TABLE) - 1
    assert len(read(tmp_path, table, scale=(-100, 1000)).trials) == len(TABLE)


@pytest.mark.parametrize("factor", [1.75, 2, 20])
def test_two_scales_are_refused_whether_they_are_stated_or_not(tmp_path, factor):
    other = TABLE.assign(participant="B" + TABLE.participant, rating=TABLE.rating * factor)
    for tables in ([TABLE, other], [pd.concat([TABLE, other])]):
        with pytest.raises(InputError, match="Are there two scales"):
            read(tmp_path, *tables)
    with pytest.raises(InputError, match=r"more than one scale: 1 to 5 by .*, and 0 to 100 by"):
        read(tmp_path, TABLE.assign(scale_min=1, scale_max=5), other.assign(scale_min=0, scale_max=100))


def test_a_hundred_honest_tables_on_all_kinds_of_scale_raise_no_question(tmp_path):
    scales = [
        (1, 5, 1),
        (1, 7, 1),
        (1, 9, 1),
        (0, 10, 1),
        (0, 39, 1),
        (0, 100, 1),
        (0, 1, 0.01),
        (-3, 3, 1),
        (-1, 1, 1),
    ]
    for seed in range(100):
        random, (low, high, step) = np.random.default_rng(seed), scales[seed % len(scales)]
        table = panel(seed, int(random.integers(3, 30)), share=random.uniform(0.4, 1))
        shares = (table.rating - 1 + random.uniform(-0.5, 0.5, len(table))).clip(0, 4) / 4
        table["rating"] = low + ((high - low) * shares / step).round() * step
        assert len(read(tmp_path, table).trials) == len(table)


def test_one_rater_and_one_value_are_refused(tmp_path):
    with pytest.raises(InputError, match="only one rater, R00"):
        analysed(TABLE[TABLE.participant == "R00"], tmp_path)
    with pytest.raises(InputError, match="Every rating is 3"):
        analysed(TABLE.assign(rating=3), tmp_path)


def test_ratings_that_fall_with_the_rate_are_asked_about(tmp_path):
    judder = TABLE.assign(rating=6 - TABLE.rating)
    with pytest.raises(InputError, match=r"fall as the frame rate rises.*--better low"):
        analysed(judder, tmp_path)
    for table, better, is_doubted in ((judder, "low", False), (judder, "high", True), (TABLE, "low", True)):
        notes = analysed(table, tmp_path, better=better).notes
        assert (RatingNote.AGAINST_DIRECTION in {note.kind for note in notes}) == is_doubted
    assert all(analysed(panel(seed, costs=dict.fromkeys(COSTS, 0)), tmp_path).sets for seed in range(20))


def test_a_column_of_means_that_became_a_participant_is_asked_about(tmp_path):
    means = TABLE.groupby(["clip", "frame_rate_hz"], as_index=False).rating.mean().assign(participant="MOS")
    with pytest.raises(InputError, match=r"is 'MOS' .* a summary"):
        read(tmp_path, pd.concat([TABLE, means]))
    assert len(read(tmp_path, pd.concat([TABLE, means]), exclude=["MOS"]).trials) == len(TABLE)


def test_raters_whose_names_only_resemble_a_summary_are_read(tmp_path):
    names = dict(zip(TABLE.participant.unique(), ["Moses", "Amos", "Cindy", "Max", "SD", "Meany"], strict=False))
    table = TABLE.replace({"participant": names})
    assert {*read(tmp_path, table).trials.participant} == {*table.participant}
    assert len(read(tmp_path, table.replace("Amos", "MOS"), keep=["MOS"]).trials) == len(table)


def test_a_clip_called_a_has_no_speed_unless_the_study_is_given(tmp_path):
    table = TABLE.assign(set=TABLE["clip"].map({"pan": "A", "walk": "D", "slow": "G"})).drop(columns="clip")
    assert analysed(table, tmp_path).fits == []
    assert analysed(table, tmp_path, {"study": rating_study()}).fits[0].model.measured_range.speed_deg_s == (6, 48.3)


def test_sets_are_told_apart_by_their_names_and_by_their_speeds(tmp_path):
    speeds = TABLE["clip"].map({"pan": 30, "walk": 30, "slow": 5})
    assert {*read(tmp_path, TABLE.assign(speed_deg_s=speeds)).trials.set} == {*COSTS}
    one_name = read(tmp_path, TABLE[TABLE["clip"] != "pan"].assign(clip="bar", speed_deg_s=speeds, exposure_ms=4))
    assert {*one_name.trials.set} == {"bar 30 deg/s, 4 ms", "bar 5 deg/s, 4 ms"}
    open_shutter = analysed(TABLE.assign(speed_deg_s=speeds, exposure_ms=1000 / TABLE.frame_rate_hz), tmp_path)
    assert len(open_shutter.sets) == 3 and all(each.threshold > 0 for each in open_shutter.sets)
    assert not open_shutter.fits and ReadNote.CELL_FOLLOWS_LEVEL in {note.kind for note in open_shutter.notes}


def test_a_clips_only_speed_holds_for_its_empty_cells_and_for_no_other_clip(tmp_path):
    speeds = TABLE["clip"].map({"pan": 30, "slow": 5}).mask(TABLE["clip"].duplicated())
    found = read(tmp_path, TABLE.assign(speed_deg_s=speeds)).trials.groupby("set").speed_deg_s.agg(set)
    assert found.to_dict() == {"pan": {30}, "slow": {5}, "walk": {UNKNOWN}}


def test_two_spellings_of_a_clip_are_kept_apart_and_pointed_out(tmp_path):
    def kinds(names):
        inputs = read(tmp_path, TABLE.assign(clip=TABLE["clip"].map(dict(zip(COSTS, names, strict=True)))))
        assert {*inputs.trials.set} == {*names}
        return {note.kind for note in file_notes(inputs)}

    assert ReadNote.ALIKE_NAMES in kinds(["Big Buck", "big_buck", "walk"])
    assert ReadNote.ALIKE_NAMES not in kinds(["pan1", "pan2", "pan12"])


def test_stimuli_that_differ_in_an_unread_column_are_not_pooled_in_silence(tmp_path):
    inputs = read(tmp_path, pd.concat([TABLE.assign(crf=0), TABLE.assign(crf=40)]))
    assert {ReadNote.REPEATED_RATINGS, ReadNote.SPLITS_SET} <= {note.kind for note in file_notes(inputs)}


def test_a_rating_beside_yes_no_answers_is_not_what_is_analysed_unless_it_is_named(tmp_path):
    table = TABLE.assign(set="A", response=np.where(TABLE.rating < 3, "jerky", "smooth"))
    assert not read(tmp_path, table).response.is_rating
    assert read(tmp_path, table, columns={"rating": "rating"}).response.is_rating
    with pytest.raises(InputError, match=r"asks whether motion is jerky, and .* for a rating"):
        read(tmp_path, table, TABLE)


def test_two_thousand_sets_are_read_and_more_are_refused(tmp_path):
    table = panel(2, 3, costs=dict.fromkeys(map(str, range(2001)), 0.05), rates_hz=(30, 60))
    table["speed_deg_s"] = table["clip"].astype(int) / 10
    assert read(tmp_path, table[table["clip"] != "0"]).trials.set.nunique() == 2000
    with pytest.raises(InputError, match="more than 2,000 sets"):
        read(tmp_path, table)
