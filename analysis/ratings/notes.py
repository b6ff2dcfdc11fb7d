"""What the analysis of ratings has to say."""

from critfps.common.notes import NoteKind


class OnlyMeans(NoteKind):
    """Each completes "The scores are plain means, because"."""

    FEW_RATERS = "weighing raters by P.910's annex E needs {needed} or more of them, and there are {count}"
    FEW_RATINGS = (
        "weighing raters by P.910's annex E needs {needed} ratings from each, and most gave {count:g} or fewer"
    )
    COLLAPSED = "with so few ratings, P.910's annex E gave nearly all the weight to one rater"


class NoLevel(NoteKind):
    """Why a set has no threshold."""

    ONE_LEVEL = "it was rated at only one {variable.noun}, {level:.4g} {variable.unit}"
    MISFIT = "the line does not fit, and gives no threshold. The scores alone give {level:.4g} {variable.unit}"
    BEYOND = "by the line, even {level:.4g} {variable.unit} loses less than {loss:g} points"


class RaterFlag(NoteKind):
    BACKWARDS = "the ratings run against the others' (r = {r:.2f}), as if the scale were used backwards"
    INCONSISTENT = "the inconsistency is {value:.2f} points, which is {ratio:.1f} times that of the typical rater"
    UNRELATED = "the ratings do not follow the others' (r = {r:.2f}, where {typical:.2f} is typical)"
    CONSTANT = "all {count} ratings are {value:g}"


class RatingNote(NoteKind):
    MEANS = "The scores{whose} are plain means, because {reason}."
    FEW_OWN = (
        "These raters gave fewer than {needed} ratings, so they have no inconsistency, and got a typical rater's "
        "weight: {names:20}."
    )
    FEW_PER_STIMULUS = "The typical stimulus has only {count:g} raters, so the intervals of the scores are too narrow."
    LONE_STIMULI = (
        "Only one person rated {count} of the stimuli. Those have no interval and are in no test. A set's line leaves "
        "them out too, unless they are most of its stimuli."
    )
    LONE_GROUP = "The group {name!r} has only one rater, so it has no scores of its own."
    UNLINKED = (
        "The raters fall into {count} parts that share no stimulus. If the people of one part rate more strictly, that "
        "looks like a difference between the stimuli."
    )
    SCALE_UNSTATED = (
        "No scale was stated, so the ratings' own range was used: {scale[0]:g} to {scale[1]:g}. State it with "
        "--scale LOW:HIGH."
    )
    AGAINST_DIRECTION = (
        "The analysis takes a {better} rating to be the better one. If that is right, people preferred the worst level "
        "to the best one, by {gain:.2g} points on average. Check --better."
    )
    OTHER_BEST = "The sets differ in their best {variable.noun}. Each set's loss is counted from its own best one."
    TWO_LEVELS = "Nothing can check the lines of {count} set(s), which have only two {variable.noun}s."
    MISFIT = (
        "The line does not fit the scores of {count} set(s), so their thresholds may be far off: {names}. Look at "
        "the plot, and at the {variable.noun} that the scores themselves give."
    )
    WEIGHTS_MATTER = (
        "The thresholds of {count} set(s) depend on how the raters are combined. With their biases removed and their "
        "weights equal, {name} has {other:.4g} {variable.unit}, which is outside its interval. The raters may be of "
        "two kinds, or strict and lenient ones may have seen different stimuli."
    )
    AT_ENDS = (
        "{count} of the stimuli got most of their ratings at an end of the scale. A loss cannot show there, which "
        "flattens the lines."
    )


class RatingModelCaution(NoteKind):
    """They are stored in the model's file."""

    BOUNDS = (
        "{count} of {total} sets lose less than {loss:g} points at every rate shown, and are not in the fit. So the "
        "model may ask for more frames than such motion needs."
    )
    LEFT_OUT = (
        "{count} set(s) are not in the fit, because they lack a speed or an exposure, or because their highest rate is "
        "not {rate_hz:g} Hz."
    )
    MISFITS = (
        "The line does not fit {count} of the model's {total} sets. For those, the model uses the threshold by the "
        "scores alone."
    )
    PLANE_MISFIT = "The plane misses the threshold of set {name} by {miss_hz:.1f} Hz, which is outside its interval."
    UNCERTAIN = (
        "Its rate at {speed_deg_s:g} deg/s and {exposure_ms:.3g} ms is uncertain by {half_hz:.0f} Hz either way. So "
        "use it only near the sets that were rated. For a better model, use more raters, and a wider range of speeds "
        "and exposures."
    )
    NO_EXPOSURE = "The exposure is not known, so its coefficient and its measured range are set to 0."
