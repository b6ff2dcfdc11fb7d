"""Why a procedure ends a set with no threshold."""

from critfps.common.notes import NoteKind


class Failure(NoteKind):
    STUCK_HIGH = "still {outcome} at the highest {variable.noun}, {level:.4g} {variable.unit}"
    STUCK_LOW = "still {outcome} at the lowest {variable.noun}, {level:.4g} {variable.unit}"
    OUT_OF_TRIALS = "only {reversals} reversals in {trials} trials"
    ONE_SIDED = "every answer was {outcome}"
    ABOVE = "above the highest rate, {rate_hz:g} Hz"
    BELOW = "below the lowest rate, {rate_hz:g} Hz"
