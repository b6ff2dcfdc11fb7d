"""The behaviour that differs between releases. A session keeps the rules under which it began.

The key `rules` chooses: under "current" every rule below holds, and under "first" none does. Records before format
version 3 are loaded with "first".
"""

from dataclasses import dataclass, fields


@dataclass(frozen=True, kw_only=True)
class Rules:
    announces_showings: bool
    """A numeral comes before each showing of a comparison, and a still cue before a pursuit target."""
    lengthens_target: bool
    """A pursuit target is longer by its motion blur, so that it keeps its contrast."""
    paints_target_on_picture: bool
    gaps_keep_mean_light: bool
    """Between the showings of a grating or a picture. Otherwise the gaps have `background_level`."""
    adapts_to_constant_light: bool
    """`design.adapt_s` also applies to a study whose light never changes."""
    adapts_after_pause: bool
    refuses_invisible_pattern: bool
    """Otherwise that is only a warning, so that a session which has begun can be finished."""
    avoids_still_examples: bool
    """A jerky example or catch trial gets a lower rate where its pattern would seem to stand still."""
    prior_on_log_jnd: bool
    """The Bayesian method holds a comparison's thresholds as log JNDs. Otherwise it holds them as rates."""


RULES = {
    name: Rules(**{field.name: is_on for field in fields(Rules)})
    for name, is_on in (("first", False), ("current", True))
}
