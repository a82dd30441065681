"""Neo4j's `datetime` and `duration` in a user's query, as the embedded engine spells them."""

import re

from workbench.store.guard import TOKEN

_CALL = r"""
      (?<![\w.$]) datetime \s* \( (?P<now> \s* \) )?
    | (?<![\w.$]) duration \s* \( \s* ['"] (?P<period> P [\dYMWD]* (?: T [\d.HMS]+ )? ) ['"]
"""
_CALL_OR_TOKEN = re.compile(
    f"(?P<call>{_CALL})|{TOKEN.pattern}", re.VERBOSE | re.DOTALL | re.IGNORECASE
)
_DATE_UNITS = {"Y": "years", "M": "months", "W": "weeks", "D": "days"}
_TIME_UNITS = {"H": "hours", "M": "minutes", "S": "seconds"}


def for_embedded(text: str) -> str:
    """The query with `datetime()`, `datetime(text)` and `duration('P1D')` translated."""
    return _CALL_OR_TOKEN.sub(_translate, text)


def _translate(match: re.Match[str]) -> str:
    if not match["call"]:
        return match.group()
    if not match["period"]:
        return "current_timestamp()" if match["now"] else "timestamp("
    date, _, time = match["period"].upper().partition("T")
    terms = [
        f"{number} {units[letter]}"
        for part, units in ((date, _DATE_UNITS), (time, _TIME_UNITS))
        for number, letter in re.findall(r"([\d.]+)([A-Z])", part)
    ]
    return f"duration('{' '.join(terms)}'"
