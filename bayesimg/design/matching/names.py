"""The images' names, as words and numbers in which a table's values can be looked up."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bayesimg.design.matching.roles import Role, role_of_word

_VOLUME = re.compile(r"\[\d+\]$")
_SUFFIX = re.compile(r"(?i)(\.(nii|hdr|img|mg[hz]|gii|tiff?|png|npy|jp2|head|brik))?(\.gz)?$")
_CAPITAL_WITHIN = re.compile(r"(?<=[a-z])(?=[A-Z])")
# SPM and CAT put a tissue's number right before the name, so that 007 becomes mwp1007.
_TISSUE = re.compile(r"(?<![A-Za-z])([a-z]{0,3}wr?[pc][1-6])(?=\d)")


@dataclass(frozen=True, eq=False)
class Slot:
    """One place in the names: the number that each has there, and the words that stand before."""

    numbers: tuple[int | None, ...]
    keys: frozenset[str]
    digits: tuple[str, ...]

    def shortened(self) -> list[Slot]:
        """Without digits that all begin with, such as the 8 that smoothing puts in s81007."""
        found = []
        for size in range(1, min(map(len, self.digits))):
            if len({text[:size] for text in self.digits}) == 1:
                rest = tuple(text[size:] for text in self.digits)
                found.append(Slot(tuple(map(int, rest)), self.keys, rest))
        return found

    @cached_property
    def role(self) -> Role:
        roles = {role_of_word(key) for key in self.keys}
        return roles.pop() if len(roles) == 1 else Role.UNKNOWN

    @cached_property
    def varies(self) -> bool:
        return len(set(self.numbers) - {None}) > 1


class _Hit(NamedTuple):
    """A value in a name, from word `start` to word `stop`; `prefix` is joined to its front."""

    value: str
    start: int
    stop: int
    prefix: str
    key: str


def stem(name: str) -> str:
    """Without the file's suffix and the number of a volume within it."""
    return _SUFFIX.sub("", _VOLUME.sub("", name))


def words(text: str) -> list[str]:
    """Runs of letters and whole numbers, so that sub-1 is not found in sub-10."""
    text = unicodedata.normalize("NFC", text)  # macOS stores ü as two characters
    text = _CAPITAL_WITHIN.sub(" ", _TISSUE.sub(r"\1 ", text))
    return re.findall(r"\d+|[^\W\d_]+", text.lower())


def joined(parts: Sequence[str], zeros: bool = False) -> str:
    """One spelling for NDAR_INV07 and ndarinv7; with `zeros`, 07 and 7 differ."""
    return "".join(f"<{p if zeros else int(p)}>" if p.isdecimal() else p for p in parts)


def are_names(subjects: Sequence[Hashable]) -> bool:
    """Whether they say more than the images' places, as the volumes of one file do not."""
    texts = [str(subject) for subject in subjects]
    if len({_VOLUME.sub("", text) for text in texts}) == 1:
        return False
    return any(text not in (str(place), f"image {place}") for place, text in enumerate(texts))


class Names:
    """`full` names, the `files` that they are in, and the `words` of those."""

    def __init__(self, subjects: Sequence[Hashable]) -> None:
        self.full = [str(subject) for subject in subjects]
        self.files = [_VOLUME.sub("", name) for name in self.full]
        self.words = [words(stem(name)) for name in self.full]

    def __len__(self) -> int:
        return len(self.full)

    @property
    def stacked(self) -> bool:
        """Whether some file holds several of the images."""
        return len(set(self.files)) < len(self)

    @cached_property
    def slots(self) -> list[Slot]:
        """Numbers go together if they follow one word, or are equally far from either end."""
        found: dict[Hashable, dict[int, tuple[str, str]]] = defaultdict(dict)
        for image, parts in enumerate(self.words):
            places = [place for place, part in enumerate(parts) if part.isdecimal()]
            seen: Counter[str] = Counter()
            for count, place in enumerate(places):
                key = _word_before(parts, place)
                family = "sub" if role_of_word(key) is Role.PERSON else key
                seen[family] += 1
                for where in (count, (family, seen[family]), count - len(places)):
                    found[where][image] = parts[place], key
        slots: dict[Hashable, Slot] = {}
        for entries in found.values():
            digits = tuple(entries[i][0] if i in entries else "" for i in range(len(self)))
            numbers = tuple(int(text) if text else None for text in digits)
            keys = frozenset(key for _, key in entries.values())
            slots.setdefault((numbers, keys), Slot(numbers, keys, digits))
        return list(slots.values())

    @cached_property
    def _beginnings(self) -> list[list[tuple[int, int]]]:
        """Where in each name a value may begin: at which word, and after how many letters."""
        found = []
        for name, parts in zip(self.full, self.words, strict=True):
            marks = re.finditer(r"[/\\]", name)
            folder_ends = {len(words(name[: mark.start()])) - 1 for mark in marks}
            places = []
            for start, word in enumerate(parts):
                # The ID s1 is in sws1, but not in ses-1 or patients/1.
                whole = word.isdecimal() or role_of_word(word) not in (Role.UNKNOWN, Role.PERSON)
                most = 1 if whole else max(len(word) - (start in folder_ends), 1)
                places += [(start, skipped) for skipped in range(most)]
            found.append(places)
        return found

    def find(self, values: Collection[str], zeros: bool) -> list[str | None]:
        """Which of the `joined` values each name has; None if it has none, or is ambiguous."""
        partial = {value[:size] for value in values for size in range(1, len(value) + 1)}
        hits = [
            _longest(_hits(parts, places, values, partial, zeros))
            for parts, places in zip(self.words, self._beginnings, strict=True)
        ]

        # A tool puts the same letters before every name: otherwise "ann" would be in "joann".
        prefixes = Counter(hit.prefix for each in hits for hit in each)
        usual = max(prefixes, key=lambda prefix: (prefixes[prefix], not prefix), default="")
        hits = [
            [hit for hit in each if hit.prefix in ("", usual) or hit.value.startswith("sub")]
            for each in hits
        ]

        # Where a name has several values, or a bare number, the word before it decides.
        variety = Counter(key for key, _ in {(h.key, h.value) for each in hits for h in each})
        most = max(variety.values(), default=0)
        best = {key for key in variety if variety[key] == most}
        found: list[str | None] = []
        for each in hits:
            seen = {hit.value for hit in each}
            if len(seen) > 1 or any(re.fullmatch(r"<\d+>", value) for value in seen):
                seen = {hit.value for hit in each if hit.key in best}
            found.append(seen.pop() if len(seen) == 1 else None)
        return found


def _word_before(parts: Sequence[str], place: int) -> str:
    return parts[place - 1] if place and not parts[place - 1].isdecimal() else ""


def _hits(
    parts: Sequence[str],
    places: Sequence[tuple[int, int]],
    values: Collection[str],
    partial: Collection[str],
    zeros: bool,
) -> list[_Hit]:
    """`partial` has every beginning of the `values`."""
    pieces, hits = [joined([part], zeros) for part in parts], []
    for start, skipped in places:
        text = ""
        for stop in range(start, len(parts)):
            text += pieces[stop][skipped if stop == start else 0 :]
            singular = text.removesuffix("s")  # the folder "patients" holds each "patient"
            value = text if text in values or len(singular) < 2 else singular
            # One letter at the end of a word is chance.
            if value in values and not (skipped and len(value) == 1):
                prefix = parts[start][:skipped]
                hits.append(_Hit(value, start, stop, prefix, _word_before(parts, start)))
            if text not in partial:
                break
    return hits


def _longest(hits: list[_Hit]) -> list[_Hit]:
    """Without those that lie within another, as "male" does in "female"."""

    def within(inner: _Hit, outer: _Hit) -> bool:
        starts_later = (inner.start, len(inner.prefix)) >= (outer.start, len(outer.prefix))
        return inner != outer and starts_later and inner.stop <= outer.stop

    return [hit for hit in hits if not any(within(hit, other) for other in hits)]
