"""What reading says about the input: what was left out, and what was assumed."""

from critfps import InputError
from critfps.common.notes import NoteKind


class MissingColumn(InputError):
    """The file is not the kind of table that is wanted. In a folder of files, that is no reason to stop."""

    def __init__(self, origin: str, problem: str) -> None:
        super().__init__(f"{origin} {problem}")
        self.problem = problem


class ReadNote(NoteKind):
    ON_FILES = "{names}: {note}"
    ON_MANY_FILES = "{names} and {more} more files: {note}"
    SKIPPED = "This was skipped. It {problem}"
    NO_TRIALS = "This holds no trials, and was skipped."
    NOT_READ = (
        "These are in {folder}, and were not read: {names}. To analyse a subfolder, or a table that is not named "
        "*_data.csv, give its path too."
    )
    MISNAMED = "{problem}"
    CSV_EDITED = (
        "The session's CSV file differs from this record, and the record was used. "
        "To analyse edited CSV files, give them by name."
    )
    UNCONFIRMED_GEOMETRY = (
        "The screen's width_cm and distance_cm are the defaults, and are unconfirmed. If they were wrong, so is every "
        "speed. If they were right, set display.measured = true in the study file, and give it with --study."
    )
    EXAMPLE_CALIBRATION = (
        "The display's gamma, white and black are the examples that init writes. Unless they were measured, the "
        "luminances and contrasts are unconfirmed, and so is any term for them."
    )
    NEGATIVE_READING = (
        "The luminance_table has a negative reading for black, so the luminances and contrasts are doubtful. "
        "A contrast that came out above 1 was taken as 1."
    )
    RECORD_UNUSED = "The record beside it was not used. {fault}"
    NO_RECORD = (
        "Without its record, this table does not say whether a session was finished, or which condition the study "
        "names first.{rates} Analyse it with its record, or give the study file with --study."
    )
    NO_RANGE = " The Bayesian prior needs the study's range of rates, so the lowest and highest in the table were used."
    NOT_OUR_COLUMN = "critfps's own tables have no column {header!r}, so --column left them as they are."

    FILTERED = "--where left out {count} of {total} rows."
    FOOTER = "Line {line} has only its first cell, and was left out."
    COMMENTS = "{count} comment line(s), from line {line} on, were left out."
    UNANSWERED = "{count} row(s) have no answer, and were left out."
    OTHER_ROWS = "{count} row(s) have neither a rate nor an answer, so they are not trials. They were left out."
    SUMMARY = "{name!r} is the {statistic} of the others, and was left out."
    SUMMARY_EXCLUDED = "{name!r} was left out as a summary, because --exclude names it."
    SUMMARY_WITHOUT_PLACE = "Rows labelled {name!r} that name no participant or no set were left out as summaries."
    DOUBTFUL_ROW = (
        "{name!r} on line {line} was read as a participant. If it is a summary, delete it, or leave it out with "
        "--exclude."
    )

    UNUSED = "These columns were not used: {headers}."
    MANY_UNUSED = "These columns were not used: {headers} and {more} more."
    SPLITS_SET = (
        "The unused column {header!r} ({levels}) splits a participant's set, and its parts were pooled. "
        "To keep them apart, add --column {option}.{runs}"
    )
    MAY_BE_RUNS = " If it names separate staircases, use run= in place of condition=."
    SPLITS_PEOPLE = (
        "The unused column {header!r} ({levels}) splits the participants, and they were pooled. "
        "To compare them, add --column {option}, or --covariate {name}."
    )

    SPLITS_CONDITIONS = (
        "The unused column {header!r} ({levels}) differs between the conditions. If it describes another difference "
        "than luminance or contrast, the model's terms for those include its effect."
    )
    NOT_PHOTOMETRY = "{header!r} does not hold positive numbers, so the model can have no term for it."

    SPARE_PEOPLE = "These people have a row in the table of --people, but no data: {names:20}."
    NUMBERS_OR_CODES = (
        "The covariate {name!r} was read as a number, and gets a slope. If its values are codes for labels, give each "
        "a name, as with {option}."
    )
    FAR_COVARIATE = (
        "The {name} of {who} is {value}, which lies so far from the others that it may decide the test alone. If it is "
        "a code for a missing value, add {option}."
    )
    MISSING_AS_LEVEL = (
        "{level!r} was taken for a {factor} of its own. If it means that the {factor} is not known, leave those rows "
        "out with --where or --exclude."
    )

    EXPOSURE_UNIT = "{header!r} has no unit, and was read as milliseconds (see --exposure-unit)."
    SPEED_UNIT = "{header!r} has no unit, and was read as degrees per second."
    TIME_UNIT = (
        "{header!r} has no unit. Its median is {median:g}, so it was read as {unit}. "
        "To state the unit, end the header in _s or _ms."
    )
    TIME_UNCLEAR = "{header!r} was not used, because it has no unit. To state the unit, end the header in _s or _ms."
    FORCED_CHOICES = (
        "The forced choices that name no reference were read as right at {end} rates (see --correct-at). "
        "The threshold is the rate at which 75% of them are right."
    )
    OTHER_JND = "On line {line}, jnd_ms does not agree with threshold_hz and reference_hz. It was computed from those."
    AGAINST_OPTION = "The answers suggest the opposite of --correct-at {end}. Check it."
    MAJORITY_IS_RIGHT = "The answer that was read as {answer} is clearly the more common one, so it counts as right."
    FIXED_DISPLAY = (
        "Every rate is a whole fraction of {refresh_hz:.4g} Hz, so the display was taken to be fixed, and thresholds "
        "come from psychometric fits. If it was not, add --default refresh=variable."
    )

    FAR_FROM_CROSS = (
        "Some showings could stay up to {most_deg:.1f}° from the fixation cross, so an effect of speed may be one of "
        'that distance. See nearest_to_cross_deg in the trials. path = "centred" avoids this.'
    )
    BY_ANGLE = (
        "Rows with a shutter angle ({header!r}) form sets by that angle, and their exposure times were not used. If "
        "the times were held fixed, remove that column."
    )
    REPEATED_RATINGS = (
        "In {count:,} cases a person rated the same set at the same level more than once, and those count as repeats. "
        "If the stimuli differed, say in their compression, pick one kind with --where, or give each its own name."
    )
    NAME_OF_SEVERAL_SETS = "These names stand for several speeds or exposures, which were kept apart: {names:12}."
    CELL_FOLLOWS_LEVEL = (
        "The speed or the exposure of these sets changes with the level, so they are in no model: {names:12}. For an "
        "exposure that is a share of the frame, give shutter_deg in its place."
    )
    ALIKE_NAMES = "The sets {first!r} and {second!r} were kept apart. If they are one, join them with --recode."
    SET_FROM_LABEL = "The speed and the exposure were read from each staircase's label. Check them in thresholds.csv."
    NO_SET = (
        "The file does not say its {missing}, so there is no model. Give the value with --default, "
        "or put it into the staircase's label, as in s24.2_e15."
    )
    NO_PARTICIPANT = "The file names no participant, so {name!r} was used (--default participant=ID)."
    ANSWER_THAT_LOWERS = "The answer {answer} lowers the rate, so it was read as smooth (see --smooth)."

    CONDITIONS_ARE_GROUPS = "Each participant has only one condition, so the conditions were analysed as groups."
    CONDITIONS_ARE_SETS = "The column condition was not used, because it only names speeds and exposures, or clips."
    GROUPS_ARE_SETS = "The column group was not used, because it only names speeds and exposures, or clips."
    IDS_BY_GROUP = "Each ID got its group's name in front, as in {example!r}, because the groups share IDs."
    SPELLINGS = "The {factor} {others} was read as {usual!r}, because its rows fill the gaps of that {factor}."
    UNNAMED_LEVEL = "Some rows name no {factor}. They were analysed as the {factor} {level}."
