"""Keep participants' IDs distinct and intact, also in file names."""

import hashlib
import re
import unicodedata

from critfps import InputError

MAX_ID_LENGTH = 64
TEXT_ID_PREFIX = "id:"
_HASH_DIGITS = 12


def checked_id(participant: str) -> str:
    """The ID in composed form, so that Zoë typed on a Mac is Zoë typed on Windows."""
    composed = unicodedata.normalize("NFC", participant)
    if not 0 < len(composed) <= MAX_ID_LENGTH or composed != composed.strip() or not composed.isprintable():
        raise InputError(
            f"{participant[:80]!r} cannot be a participant's ID. Use 1 to {MAX_ID_LENGTH} visible characters, "
            "with no space at either end."
        )
    return composed


def file_label(participant: str) -> str:
    """Letters and digits that stay distinct on a file system that ignores case.

    Short IDs of capitals and digits stand as they are. All others get a hash, which makes them longer.
    """
    if re.fullmatch(rf"[A-Z0-9]{{1,{_HASH_DIGITS}}}", participant):
        return participant
    readable = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", participant))[:20]
    return f"{readable}x{hashlib.sha256(participant.encode()).hexdigest()[:_HASH_DIGITS]}"
