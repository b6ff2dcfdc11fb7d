"""The notes on a study of clips."""

from critfps.common.notes import NoteKind


class ClipNote(NoteKind):
    NO_RECORD = (
        "No record says how these clips were shown: {names:12}. So they have no prediction, no savings and no command. "
        "Analyse the whole dataset, or give --study a study file whose sets have exactly these names."
    )
    HIDDEN_FOLDER = (
        "A record does not keep an absolute path. Replace FOLDER in the skip commands, or give the study file with "
        "--study."
    )
    FEW_VIEWERS = (
        "There is no offset for a share of viewers on {names:12}. That needs three or more different thresholds, and "
        "no more bounds than thresholds. The most sensitive of a few people says little about others."
    )
    NOT_ENOUGH = (
        "On {names:12}, some rows have no offset to use, because none of the levels is known to be enough. Look at the "
        "bounds among the thresholds. Add higher levels if people still noticed the highest."
    )
    OTHER_MODEL = (
        "The model {names:12} has changed since these sessions, so the skip commands would send other frames than were "
        "shown. Restore the earlier file before you use them."
    )
    ONLY_A_PART = (
        "Only a part of {names:12} was shown, and the rates and savings are those of that part. A skip command treats "
        "the whole file, including motion that nobody judged."
    )
    MORE_BITS = (
        "On {names:12}, an offset to use takes more bits than the full rate, because frames that lie further apart are "
        "harder to encode. A higher offset may be both smoother and smaller, so look at the plot of the savings."
    )
    AGAINST_SKIPPED = (
        "On {names:12}, the loss counts from the highest offset that was rated, and that one skips frames too. So the "
        "loss against the full rate is larger, by an unknown amount. Add a higher offset to procedure.levels."
    )
    NO_MODEL = (
        "There is no model of natural video. That needs thresholds on two or more clips whose speeds differ by "
        "{least_deg_s:g} deg/s or more."
    )
    NATURAL = (
        "This model is of {count} clips of natural video. Its intervals are over viewers, and hold for those clips "
        "alone. {fit}"
    )
    UNCHECKED = "A line through two clips always fits, so nothing shows how well it suits other footage."
    MISSES = "It misses the mean of one of them by {miss_hz:.1f} Hz, and may miss other footage by more."
    NO_EXPOSURE_TERM = (
        "The exposure's coefficient is set to 0. To tell it from what else sets clips apart needs {count} or more of "
        "them, whose exposures differ by {least_ms:g} ms or more."
    )
    FALLING = "The faster clips did not need higher rates, so something other than their speed sets them apart."
