"""The words with which people label a row or column that sums up the others."""

import re

_TOTAL = "totale?|gesamt|overall|итого|合[計计]"
# Nobody is likely to be called by one of these.
_WORDS = {
    "mean": f"{_TOTAL}|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|gemiddelde|średnia|среднее"
    "|平均[值値]?|평균",
    "sum": f"{_TOTAL}|sum|summe",
    "SD": r"st(an)?d?(ard)?\.? ?dev(iation)?|standardabweichung|écart[- ]type",
    "standard error": r"st(an)?d(ard)?\.? ?err(or)?",
    "variance": "variance",
    "count": "count",
    "median": "median|mdn",
    "lowest value": "minimum",
    "highest value": "maximum",
}
# Each of these may also be someone's name or initials, or a set.
_SHORT_FORMS = {
    **dict.fromkeys(("m", "mw", "all"), "mean"),
    **dict.fromkeys(("sd", "std"), "SD"),
    **dict.fromkeys(("se", "sem"), "standard error"),
    "var": "variance",
    "n": "count",
    "md": "median",
    "min": "lowest value",
    "max": "highest value",
    "ci": "interval",
    "q1": "quartile",
    "q3": "quartile",
}
_PATTERNS = {
    name: re.compile(rf"(grand |sub|group |overall |all )?({words})s?( ?\(.*\))?", re.I)
    for name, words in _WORDS.items()
}
# Parts of labels such as "95% CI lower", "Mean + SD" and "SD (n=7)", which no ID has.
_PARTS = re.compile(
    r"\b(geo)?mean\b|\b(average|median|quartile|percentile)\b|\d ?%|\(n ?=|\bci[ _](low|high|up)|(er|low|high)[ _]ci\b",
    re.I,
)


def has_summary_words(label: str) -> bool:
    return bool(_PARTS.search(label))


def named_in_full(label: str) -> set[str]:
    """The statistics that a label such as "Mean" or "Total" may stand for."""
    return {name for name, pattern in _PATTERNS.items() if pattern.fullmatch(label.rstrip(":."))}


def named_in_short(label: str) -> str | None:
    return _SHORT_FORMS.get(label.rstrip(":.").casefold())
