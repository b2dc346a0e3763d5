"""What the name of a column, or a word in a file's name, says about the value that goes with it."""

import re
from enum import Enum
from functools import lru_cache

import pandas as pd

FEWEST_PEOPLE = 3  # a column "patient" with two values says who is one, and names nobody


class Role(Enum):
    PERSON = "person"
    ID = "id"  # of a person or of a scan
    SESSION = "session"
    RUN = "run"
    COHORT = "cohort"  # within which the numbering of people may start again
    CONDITION = "condition"
    MEASURE = "measure"
    COUNTER = "counter"  # the row numbers that programs write
    OTHER_ID = "other id"
    UNKNOWN = "unknown"


_LABEL = "(ids?|no|nr|num|number|code|label|key|name)"
_PERSON = "sub|subj|subjects?|participants?|patients?|person|individual|proband|animal|mouse|rat"
_PATTERNS = {
    Role.PERSON: f"({_PERSON}){_LABEL}?|.*(subj|subject|participant|patient){_LABEL}"
    "|(r|e|p|s|pt|pat|case|record)id",
    Role.ID: "(study)?id|identifier",
    Role.SESSION: "(ses|sess|session|visit|vis|time|timepoint|tp|wave|occasion|day|week|month)"
    f"{_LABEL}?",
    Role.RUN: f"(run|rep|repeat|repetition|replicate){_LABEL}?",
    Role.COHORT: f"(group|grp|cohort|diagnosis|dx|dxgroup|arm|site|centre|center|study|scanner)"
    f"{_LABEL}?",
    Role.CONDITION: f"(cond|condition|treatment|drug|task|stimulus|side|hemi|sex|gender){_LABEL}?",
    Role.MEASURE: "age.*|.*(score|years|iq|dose|weight|height|bmi|education|duration|total|count)",
    Role.COUNTER: r"|theindex|index|level\d+|unnamed\d+|row(s|names?|number)?|rank|.*order",
    Role.OTHER_ID: ".*id",
}
_BIDS_PERSON = re.compile(r"(?i)(sub|subj|subject|participant)[-_]?[a-z]*\d[a-z\d]*")
VISITS = frozenset({"pre", "post", "baseline", "followup", "before", "after", "retest"})


def role_of(name: object) -> Role:
    letters = re.sub(r"[\W_]", "", str(name).lower())
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, letters):
            return role
    return Role.UNKNOWN


def role_of_column(name: object, column: pd.Series) -> Role:
    role = role_of(name)
    if role is Role.UNKNOWN and all(_BIDS_PERSON.fullmatch(str(cell)) for cell in column):
        role = Role.PERSON
    too_few = column.nunique() < min(FEWEST_PEOPLE, len(column))
    return Role.UNKNOWN if too_few and role in (Role.PERSON, Role.ID) else role


@lru_cache(4096)
def role_of_word(word: str) -> Role:
    """Of the word before a number in a file's name, to which tools may have put letters."""
    if word.endswith(("sub", "subj", "subject", "participant")):
        return Role.PERSON
    role = role_of(word)
    return role if role in (Role.SESSION, Role.RUN, Role.COHORT) else Role.UNKNOWN


def labelled_columns(table: pd.DataFrame) -> list[tuple[str, pd.Series]]:
    """Each level of the index and each column, with rows numbered from 0."""
    levels = [
        ("the index" if name is None else str(name), pd.Series(table.index.get_level_values(level)))
        for level, name in enumerate(table.index.names)
    ]
    columns = [(str(name), column.reset_index(drop=True)) for name, column in table.items()]
    return [(label, column) for label, column in levels + columns if _holds_labels(column)]


def _holds_labels(column: pd.Series) -> bool:
    return column.dtype != object or all(map(pd.api.types.is_hashable, column))
