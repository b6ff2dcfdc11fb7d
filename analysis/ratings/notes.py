"""What the analysis of ratings has to say."""

from critfps.common.notes import NoteKind


class OnlyMeans(NoteKind):
    """Each completes "The scores are plain means, because"."""

    FEW_RATERS = "annex E needs {needed} or more raters, and there are {count}"
    FEW_RATINGS = "annex E needs about {needed} ratings from each rater, and the typical one gave {count:g}"
    COLLAPSED = "there are too few ratings for annex E, which gave nearly all the weight to one rater"


class NoLevel(NoteKind):
    """Why a set has no threshold."""

    ONE_LEVEL = "it was rated at only one {variable.noun}, {level:.4g} {variable.unit}"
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
    FEW_PER_STIMULUS = (
        "The typical stimulus has {count:g} raters. With so few, annex E's intervals of the scores are too narrow."
    )
    LONE_STIMULI = "{count} stimuli have only one rater, so they have no interval and are in no test."
    PANELS = (
        "The raters form {count} panels that share no stimulus. So a difference between those panels cannot be told "
        "from one between their stimuli, and counts as the latter."
    )
    SCALE_UNSTATED = (
        "No scale was stated, so the ratings' own range was used: {low:g} to {high:g}. State it with --scale LOW:HIGH."
    )
    AGAINST_DIRECTION = (
        "With {better} ratings as the better ones, the {variable.noun}s that should look better were rated worse on "
        "the whole. Check --better."
    )
    OTHER_BEST = "The sets differ in their best {variable.noun}, and each loss is against the set's own."
    TWO_LEVELS = "{count} set(s) were rated at only two {variable.noun}s, so nothing can check their lines."
    MISFIT = (
        "The line does not fit the scores of {count} set(s), so their thresholds may be far off: {names:12}. Look at "
        "the plot, and at the {variable.noun} that the scores themselves give."
    )
    AT_ENDS = (
        "{count} stimuli got most of their ratings at an end of the scale. A loss cannot show there, which flattens "
        "the lines."
    )


class RatingModelCaution(NoteKind):
    """They are stored in the model's file."""

    BOUNDS = (
        "{count} of {total} sets lose less than that at every rate shown, and are not in the fit. So the model may "
        "ask for more frames than such motion needs."
    )
    LEFT_OUT = "{count} set(s) are not in the fit, because they lack a speed, an exposure or ratings at {rate_hz:g} Hz."
    MISFITS = "{count} of its {total} thresholds come from a line that does not fit the scores."
    PLANE_MISFIT = "The plane misses the threshold of set {name} by {miss_hz:.1f} Hz, which is outside its interval."
    NO_EXPOSURE = "The exposure is not known, so its coefficient and its measured range are set to 0."
