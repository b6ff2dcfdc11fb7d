"""The catalogue of notes on thresholds, tests and models. Code compares their kinds, and never their wording."""

from critfps.common.notes import NoteKind


class NoThreshold(NoteKind):
    """Why a set has no threshold. The procedures' own `Failure` notes serve as such reasons too."""

    SWAPPED = (
        "{variable.sides[0]} {variable.noun}s were called jerky more often than {variable.sides[1]} ones, "
        "so the answers may be swapped{hint}"
    )
    OTHER_RULE_HINT = " (not 1-up 1-down; --estimator reversals would use its {reversals:g} reversals)"
    ONE_LEVEL = "only one {variable.noun} was shown, {level:.4g} {variable.unit}"
    FEW_ANSWERS = "the answers are too few to locate it"
    BEYOND = "beyond the {variable.noun}s shown, {lowest:.4g} to {highest:.4g} {variable.unit}"
    ALWAYS_RIGHT = "the choices were right even at the hardest levels shown, but for what may be wrong keys"
    LIKE_GUESSES = "the choices cannot be told from guesses, even at the easiest levels shown"
    NO_STAIRCASE = "the trials are not a staircase, so they have no reversals"
    FEW_REVERSALS = "only {found} of {needed} reversals in {trials} trials{hint}"
    REVERSALS_HINT = " (see --coarse-reversals and --fine-reversals)"
    NO_OWN_TRIALS = "no trials of this set alone"
    ALL_INVALID = "every trial was invalid"
    GIVEN_ABOVE = "above {level:g} {variable.unit}"
    GIVEN_BELOW = "below {level:g} {variable.unit}"
    BOUNDS_DISAGREE = "above the levels shown in one session, and below them in another"
    NOT_GIVEN = "missing in the table"


class FlagReason(NoteKind):
    """Why a participant, a session or a set is flagged."""

    EXCLUDED = "named by --exclude"
    OUTLYING_PARTICIPANT = "lies {offset:+.1f} {variable.unit} from the typical participant"

    UNFINISHED = "the session is unfinished"
    FAILED_CATCHES = "failed {failed} of {judged} catch trials"
    NO_TRIALS = "the session has no valid test trial"
    MISTIMED = "{late} of {counted} counted trials were mistimed"
    DIVERGED = "{lost} of {sets} sets ran the wrong way or into a bound. The two keys may have been swapped"
    BELOW_CHANCE = "fewer than half of the choices were right. The two keys may have been swapped"
    GUESSING = "the answers do not depend on the {variable.label}, as if they were guessed"
    LOOKS_LIKE_FORCED_CHOICE = (
        "misfit: the answers level off at 50% on one side, as in a forced choice, so the fitted threshold may be "
        "wrong. If it was one, add --default task={task}"
    )

    WIDE_SPREAD = "the spread is at the limit of the fit ({limit:.0f} {variable.unit}), so the threshold is unreliable"
    MISFIT = "misfit: the psychometric curve does not fit the answers"
    HIT_RATE_LIMIT = "the staircase ran into a bound in its fine phase"
    SHORT_RUNS = (
        "only {complete} of its {runs} staircases have {needed} reversals; the others are not in the mean of reversals"
    )
    RUNS_DIFFER = "its staircases differ by {gap:.1f} {variable.unit}"
    OTHER_RULE = "the staircase is not 1-up 1-down with equal steps, so its reversals are not the 50% point"
    OUTLYING_THRESHOLD = (
        "{threshold:.2f} {variable.unit} is far from the {expected:.0f} {variable.unit} that the rest suggest"
    )
    LOST_SESSION = "there is no threshold in session {session} ({reason}), so it is not averaged"
    BOUND_SESSION = "there is only a bound in session {session} ({reason}), so the mean of the sessions is a bound too"
    ESTIMATORS_DIFFER = "the reversals and the psychometric fit differ by {gap:.1f} {variable.unit}"
    WIDE_INTERVAL = "the 95% interval is {width:.0f} {variable.unit} wide"
    SESSIONS_DIFFER = "repeat sessions differ by {gap:.1f} {variable.unit}"


class DataNote(NoteKind):
    """Notes on the data as a whole."""

    POOLED = "These {what} were pooled on request: {values}."
    RECALIBRATED = "The sessions have different calibrations, which agree within a few percent, so they were pooled."
    QUEUED = "{count} of {total} trials have the clock 'queued'. {caution}"
    MISSING = "{count} of {total} sets have no threshold; thresholds.csv gives the reasons."
    BOUNDS = (
        "{count} of those are known as bounds. The ANOVAs cannot use bounds, so where they have lost people their "
        "effects read too small. The verdicts then come from the fit, which uses the bounds."
    )
    BOUNDS_OF_CLIPS = (
        "{count} of those are known as bounds. Means, models and offsets use them. The tests do not, so their effects "
        "read too small."
    )
    SPURIOUS_BOUNDS = (
        "Bounds of {names:20} were not used, because they look like the result of guesses or of wrong keys. "
        "To use someone's bounds, add --keep ID."
    )
    ABSENT = "These participants have no threshold and no usable bound, and are not counted: {names:20}."
    STRAY_CONDITION = (
        "The condition {name!r} has only {count} threshold(s), so it is left out of the tests across conditions. "
        "If it is a typing error, add --recode {option}=NAME."
    )
    LONE_GROUP = "The group {name!r} has only one participant. If it is a typing error, add --recode {option}=NAME."
    NO_MODEL = "These conditions have no threshold inside the levels shown, so they get no model and no test: {names}."
    SEVERAL_RUNS = "{count} set(s) have several staircases. All of them were used (see runs in thresholds.csv)."
    IMPLAUSIBLE = "{count} thresholds lie outside {low} to {high} Hz. Are they frame rates?"
    REPEATS = "Repeat sessions were averaged for {names}; sessions.csv has each one."
    OTHER_RULE = (
        "The trials of {count} set(s) do not follow a 1-up 1-down staircase with equal steps, so a psychometric fit "
        "gives the threshold."
    )
    SHORT_RUNS = (
        "The trials of {count} set(s) are staircases with too few reversals (see --fine-reversals), so a psychometric "
        "fit gives the threshold."
    )
    ESTIMATORS = "The thresholds come from more than one estimator: {names}."
    EXTRAPOLATED = "{count} of {total} thresholds are extrapolated; see the support column."
    BETWEEN_LEVELS = (
        "{count} of {total} thresholds lie in a wide gap between two listed levels (see the support column). The "
        "answers show only that gap, so each is near its middle, and effects read too small. Rely on their intervals, "
        "or list more levels."
    )
    RESTATED = (
        "The reference varies from {low:.5g} to {high:.5g} Hz. Each pair counts by its difference in frame time, "
        "and every threshold is stated against {high:.5g} Hz."
    )
    STEEP_RESTATED = (
        "These answers follow steep curves, for which the rate itself may count, and not the difference in frame time. "
        "The restated thresholds may then be far off. Analyse each reference alone, with --where reference_hz=RATE."
    )
    REFERENCE_CONFOUNDED = (
        "The {factor}s had different references, so an effect of {factor} may be one of the reference. Frame time "
        "makes up for that only roughly."
    )
    SLOW_REFERENCE = (
        "Some test rates lie above their reference. The JND holds in both directions, and threshold_hz is one JND "
        "below {reference_hz:.5g} Hz.{above}"
    )
    STEP_ABOVE = " One typical JND above it lies {rate_hz:.1f} Hz."
    NO_REFERENCE = (
        "The reference of {count} set(s) is not known, so they have no JND, the tests are in Hz, and the model "
        "records no reference. Give it with --default reference_hz=RATE."
    )
    NO_ORDER = (
        "Some choices do not say which showing came first, so the fit cannot allow for a bias for one showing. Such a "
        "bias makes a JND too large. Give a column reference_is, with first or second."
    )
    BEYOND_SHOWN = (
        "{count} of {total} thresholds lie nearer to the reference than any rate that was shown, so they rest on the "
        "shape of the curve. An error of that shape, which can be a quarter of the JND, is the same for everyone. The "
        "intervals across participants leave it out."
    )
    ONE_RATE = (
        "Every trial has the same frame rate. If the study moved the jitter, name its column with --column "
        "jitter_ms=HEADER."
    )
    FAINT = (
        "Blur and rounding left next to nothing of the pattern at {sets:12}. Those thresholds say little about motion. "
        "See shown_contrast in thresholds.csv."
    )
    TWO_FAMILIES = (
        "Some sets have an exposure time and some a shutter angle. The tests take each kind apart, and each "
        "hypothesis is judged on the sets with {kind} if those can test it. The model uses both."
    )
    CLOSE_LEVELS = (
        "{low:g} and {high:g} {unit} count as two levels. If they are one, join them with --recode {name}:OLD=NEW."
    )


class ModelCaution(NoteKind):
    """Limits of a fitted model. They are stored in its file."""

    BOUNDS = "{count} of {total} thresholds lie {side} a bound, which is typically {bound_hz:.4g} Hz.{fate}"
    BOUNDS_USED = " The fit takes them as bounds, and assumes that the plane goes on beyond those rates."
    BOUNDS_UNUSED = (
        "{count} bound(s) are not in the fit, because too few thresholds lie inside the rates. So the model's slopes "
        "may be too flat. Widen the range of rates."
    )
    BOUNDS_NOT_FIRM = (
        "{count} bound(s) are not in the fit, because they are not firm: they look like the result of guesses or of "
        "wrong keys, or come from forced choices in a table of version 2. If they are true, the model's slopes may be "
        "too flat."
    )
    ON_PRIOR = (
        "Too many thresholds are extrapolated: the display's rates lie far from them. The slopes depend on the prior, "
        "so there are no intervals and no tests. Use a faster or variable-refresh display, or list more levels."
    )
    BETWEEN_LEVELS = (
        "{count} of {total} thresholds are known only to lie between two far-apart listed rates. So the model may be "
        "far off, and its slopes too flat. Its intervals do not show that."
    )
    MANY_FULLY_CENSORED = (
        "{count} of {total} participants have only bounds. So the intercept and the SD between viewers depend on an "
        "assumed normal distribution, and may be far off. The intercept has no interval. Those people's slopes are "
        "not known, so the fit assumes that everyone has the same ones."
    )
    SD_WITH_NOISE = (
        "Participants have too few sets to tell their own slopes from the noise of measuring. So the SD between "
        "viewers includes that noise, and a coverage errs on the safe side."
    )
    ON_ONE_PERSON = "A coefficient rests on one participant alone, so there are no intervals. Is there a stray row?"
    VARIED_SPEED = "Speed was varied. Trials near the threshold typically ran from {low:.1f} to {high:.1f} deg/s."
    ONE_LEVEL = "Only one {term} was measured, so its coefficient is set to 0: the model holds at that {term} alone."
    ONE_ANGLE = (
        "Only one shutter angle was measured, so the exposure's coefficient is set to 0: the model holds for a "
        "{shutter_deg:g}° shutter alone."
    )
    SETS_CONFOUNDED = (
        "Exposure varies only together with speed, so the two cannot be told apart. The speed coefficient carries "
        "both, and the model holds only along the measured sets."
    )
    NO_PHOTOMETRY = (
        "The conditions' luminances are not known, so the model has no term for luminance or contrast. "
        "Give gamma and peak_cd_m2, or a luminance_table, in the study file."
    )
    TERMS_MISFIT = (
        "The model has no term for {names}, because one slope does not explain the differences that were found. "
        "It misses {place} by {miss_hz:.1f} Hz{test}. Use each condition's or group's own model."
    )
    MISFIT_TEST = " (lack of fit: F({df1}, {df2}) = {F:.2f}, p = {p:.2g})"
    TERMS_UNCHECKED = (
        "There are too few conditions to check that {names} explains their differences. The model assumes that they "
        "differ in nothing else."
    )
    TERMS_UNIDENTIFIED = (
        "The model has no term for {names}. That needs a set with thresholds at two different values of it, and bounds "
        "do not count."
    )
    TERM_BETWEEN_PEOPLE = (
        "The {name} differs only between participants. So its term includes whatever else differs between them."
    )
    TERM_UNCLEAR = "The interval of the term for {name} includes zero, so these data do not show that it has an effect."
    MEAN_LUMINANCE = "The luminance in this model is the gratings' mean, and not their peak."
    CONTRAST_UNIT = (
        "The model has no term for contrast, because its values are above 1. If they are in percent, end the "
        "column's header in (%)."
    )
    TERMS_CONFOUNDED = "Luminance and contrast change together in this design, so the model has no term for either."


class Untestable(NoteKind):
    """Each completes "not testable, because"."""

    TOO_FEW = "it needs two or more {what}"
    HAS_TOO_FEW = "it needs two or more {what}, and has {count}"
    FEWER_THAN_GROUPS = "it needs more than {groups} participant(s) with every cell"
    FEW_COMPLETE = "too few participants have a threshold in every cell"
    FEW_REPEATS = "fewer than three participants have thresholds for the same sets in every session"
    FEW_SETS = "it needs this figure for two or more sets"
    NO_ERROR = "the data have no error variance"
    ONE_PERSON = "the result rests on one participant"
    ONE_LEVEL = "only one {factors} was measured"
    CONFOUNDED = "the sets do not vary speed and exposure separately"
    NOT_CROSSED = "this design cannot tell it apart from the other effects"
    MANY_LEVELS = "it compares more levels than so few participants allow"
    VARIED_SPEED = "the speed was varied, so no set has an estimate of its own"
    NO_MODEL = "there is no model"
    IN_FAMILY = "among the sets with {kind}, {reason}"
    ANGLE_INTERACTION = "shutter angles interact with speed even where exposure times do not"
    NO_THRESHOLD = "no set has a threshold"
    ON_PRIOR = "too many thresholds are extrapolated"
    FEW_UNCENSORED = "too few participants have comparable thresholds, and not only bounds, at each of its levels"
    NO_ORDER = "the input does not say in which order the conditions came, or they were interleaved"
    NO_BLOCKS = "the input does not divide the sets among blocks"
    SAME_ORDER = "nearly everyone had the {what} in the same order; counterbalance the order to test it"
    SAME_BLOCKS = "the blocks were always the same; mix_speeds = true varies them"
