"""The row of each image: by what the names and the table share, or else by their order."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple, NoReturn

import pandas as pd

from bayesimg._errors import InputError, listed, warn
from bayesimg.design.matching.names import Names, are_names, words
from bayesimg.design.matching.readings import Reading, Trust, read
from bayesimg.design.matching.roles import Role, labelled_columns, role_of_column, role_of_word

_REMEDY = (
    "Correct the table, or add a column of file names. To name the columns to match, give "
    "match=[...] (--match); if the rows are in the images' order, match='order' (--match order)."
)

_FOLDERS_READ = 3  # those further up name the project or its owner

Candidates = list[set[int]]


class Match(NamedTuple):
    """Each image's row, counted from 0; the columns that decided; and which of them is an ID."""

    rows: list[int]
    columns: tuple[str, ...] = ()
    identifier: str | None = None


def match_rows(
    table: pd.DataFrame,
    subjects: Sequence[Hashable],
    used: Collection[str],
    match: str | Sequence[str] | None = None,
    covariates: Collection[str] | None = None,
    folder: str = "",
) -> Match:
    """Pair the images with rows, or refuse.

    Rows that agree in the `used` columns need not be told apart. Numbers among the `covariates`,
    by default all that are used, are not taken for IDs on their values alone. `match` is "order",
    or names the only columns to go by. The images' common `folder` can choose among an ID's rows.
    """
    if isinstance(match, str) and match == "order":
        return _in_order(table, subjects)
    match = [match] if isinstance(match, str) else match
    chosen = [] if match is None else list(match)
    if not are_names(subjects):
        if chosen:
            raise InputError(
                f"The images have no names in which to find {listed(chosen)}. Name them with "
                "bi.Images(values, subjects=...), or use match='order' (--match order)."
            )
        return _in_order(table, subjects)
    matcher = _Matcher(table, Names(subjects), used, folder)
    if chosen:
        return matcher.by_chosen(chosen)
    return matcher.automatic(used if covariates is None else covariates)


def _in_order(table: pd.DataFrame, subjects: Sequence[Hashable]) -> Match:
    if len(table) != len(subjects):
        raise InputError(
            f"The table has {len(table)} rows but there are {len(subjects)} images. Give one row "
            "an image, in the same order or with a column of IDs that appear in the file names."
        )
    return Match(list(range(len(table))))


class _Matcher:
    def __init__(
        self, table: pd.DataFrame, names: Names, used: Collection[str], folder: str
    ) -> None:
        self.table = table
        self.names = names
        self.folders = PurePath(folder).parts[-_FOLDERS_READ:]
        self.columns = labelled_columns(table)
        cells = table[list(used)].astype(str).to_numpy().tolist()
        self.contents = [tuple(map(str, row)) for row in cells]

    def by_chosen(self, chosen: Sequence[str]) -> Match:
        columns, each = dict(self.columns), []
        for label in chosen:
            if label not in columns:
                raise InputError(
                    f"The table has no column {label!r} to match; it has "
                    f"{listed(self.table.columns, 20)}. For the rows' order, use match='order'."
                )
            found = read(label, columns[label], self.names, covariate=False, chosen=True)
            each.append(found or self._in_folders(label, columns[label]))
            if not each[-1]:
                raise InputError(
                    f"The values of {label!r}, such as {columns[label].iloc[0]}, are not in the "
                    f"images' names, such as {self.names.full[0]}. {_REMEDY}"
                )
        settled = [found[0].images for found in each if len(found) == 1]
        readings = []
        for found in each:
            readings += [r for r in found if len(found) == 1 or r.images not in settled] or found
        self._check_found(readings)
        return self._paired(readings, self._candidates(readings))

    def automatic(self, covariates: Collection[str]) -> Match:
        found = [
            reading
            for label, column in self.columns
            for reading in read(
                label, column, self.names, covariate=label in covariates, chosen=False
            )
        ]
        ids = _best_ids(found)
        self._check_found(ids)
        by_file = bool(ids) and ids[0].trust is Trust.FILE
        readings = ids + [r for r in found if r.trust is Trust.BINDING and not by_file]
        candidates = self._candidates(readings)
        if not ids:
            return self._without_ids(found, readings, candidates)
        for trust in sorted(set(Trust) - {Trust.BINDING, Trust.PERHAPS_ID}, reverse=True):
            if all(len(rows) == 1 for rows in candidates):
                break
            more = [r for r in found if r.trust is trust and r not in readings]
            readings += self._tie_breakers(more, readings, candidates)
            candidates = self._candidates(readings)
        if any(map(self._differ, candidates)):
            more = [r for each in self.columns for r in self._in_folders(*each)]
            readings += self._tie_breakers(more, readings, candidates)
        return self._paired(readings, self._candidates(readings))

    def _in_folders(self, label: str, column: pd.Series) -> list[Reading]:
        """A value that is the whole name of a folder above all the images, such as ses-post."""
        return [
            replace(reading, images=[reading.images[0]] * len(self.names), trust=Trust.PRESENT)
            for folder in self.folders
            if (parts := words(folder))
            if len(parts) == 1 or role_of_word(parts[0]) is not Role.UNKNOWN
            for reading in read(label, column, Names([folder]), covariate=False, chosen=False)
            if reading.complete and reading.trust in (Trust.PRESENT, Trust.BINDING)
        ]

    def _candidates(self, readings: Sequence[Reading]) -> Candidates:
        """The rows that agree with each name. What a name or a row leaves unsaid agrees."""
        everyone = set(range(len(self.table)))
        known: dict[tuple[Hashable, ...], set[int]] = {}
        keys = [tuple(r.images[image] for r in readings) for image in range(len(self.names))]
        for key in set(keys):
            rows = everyone
            for reading, value in zip(readings, key, strict=True):
                if value is not None:
                    unsaid = set() if reading.identifies else reading.rows_with.get(None, set())
                    rows = (rows & reading.rows_with.get(value, set())) | (rows & unsaid)
            known[key] = rows
        return [known[key] for key in keys]

    def _tie_breakers(
        self, offered: Sequence[Reading], readings: list[Reading], candidates: Candidates
    ) -> list[Reading]:
        """Those that choose among a name's rows, if they leave each name one and do not compete."""
        taken = [reading.images for reading in readings]
        useful = []
        for reading in offered:
            if reading.complete and reading.images not in taken:
                fewer = self._candidates([*readings, reading])
                if all(fewer) and fewer != candidates:
                    useful.append(reading)
        compete = any(a.images == b.images and a.rows != b.rows for a in useful for b in useful)
        if not useful or compete or not all(self._candidates([*readings, *useful])):
            return []
        if useful[0].trust is Trust.GUESS:
            if not any(map(self._differ, candidates)):
                return []
            warn(
                f"Each ID has several rows, which are told apart by {useful[0].label!r}: its "
                "numbers are in the images' names, though nothing there says that they mean the "
                "same. Check the pairing, and confirm it with match= (--match)."
            )
        return useful

    def _without_ids(
        self, found: list[Reading], readings: list[Reading], candidates: Candidates
    ) -> Match:
        if all(len(rows) == 1 for rows in candidates) and readings:
            return self._paired(readings, candidates)
        for reading in found:
            if reading.trust is Trust.PERHAPS_ID and list(reading.rows) != list(reading.images):
                raise InputError(
                    f"The column {reading.label!r} holds the numbers in the images' names, but "
                    f"in another order, and may or may not be their ID. {_REMEDY}"
                )
        for label, column in self.columns:
            if role_of_column(label, column) in (Role.PERSON, Role.ID):
                self._check_unmatched_ids(label, column)
        in_order = all(image in rows for image, rows in enumerate(candidates))
        if not readings or (in_order and len(self.table) == len(self.names)):
            return _in_order(self.table, self.names.full)
        wanted = Counter(map(frozenset, candidates))
        if all(candidates) and any(len(rows) != count for rows, count in wanted.items()):
            self._refuse(readings, "they hold other numbers of each value")
        return self._paired(readings, candidates)

    def _paired(self, readings: Sequence[Reading], candidates: Candidates) -> Match:
        lost = [name for name, rows in zip(self.names.full, candidates, strict=True) if not rows]
        if lost:
            self._refuse(readings, f"no row for {listed(lost)}")
        alike = defaultdict(list)
        for image, rows in enumerate(candidates):
            alike[tuple(sorted(rows))].append(image)
        paired, unsure = [0] * len(candidates), []
        for options, images in alike.items():
            # The volumes of one file have no names, and so follow the order of their rows.
            one_file = len({self.names.files[image] for image in images}) == 1
            if self._differ(options) and not (one_file and len(options) == len(images)):
                unsure += [self.names.full[image] for image in images]
            for place, image in enumerate(images):
                paired[image] = options[place % len(options)]
        if unsure:
            self._refuse(readings, f"several rows for {listed(unsure)}, and they differ")
        self._check_shared(readings, paired)
        labels = tuple(dict.fromkeys(reading.label for reading in readings))
        ids = [r.label for r in readings if r.identifies and r.trust is not Trust.FILE]
        return Match(paired, labels, ids[0] if ids else None)

    def _differ(self, rows: Collection[int]) -> bool:
        return len({self.contents[row] for row in rows}) > 1

    def _check_found(self, ids: Sequence[Reading]) -> None:
        for reading in (each for each in ids if each.identifies and not each.complete):
            pairs = zip(self.names.full, reading.images, strict=True)
            lost = [name for name, value in pairs if value not in reading.values]
            seen, column = set(reading.images), dict(self.columns)[reading.label]
            spare = column[[value not in seen for value in reading.rows]].dropna().unique()
            unused = f"no image for {listed(spare)}; " if len(spare) else ""
            self._refuse([reading], f"{unused}no row for {listed(lost)}")

    def _check_shared(self, readings: Sequence[Reading], paired: list[int]) -> None:
        """The row of visit "pre" does not also serve a scan whose name has some other visit."""
        for reading in readings:
            named = {row for row, v in zip(paired, reading.images, strict=True) if v is not None}
            for name, row, value in zip(self.names.full, paired, reading.images, strict=True):
                if value is None and row in named:
                    self._refuse(readings, f"no row for {name}")

    def _check_unmatched_ids(self, label: str, column: pd.Series) -> None:
        """IDs that are in no name leave only the order, which must be beyond doubt."""
        unfound = (
            f"The values of {label!r}, such as {column.iloc[0]}, are not in the images' names, "
            f"such as {self.names.full[0]}"
        )
        if any(slot.role is Role.PERSON and slot.varies for slot in self.names.slots):
            raise InputError(f"{unfound}, which have other IDs. {_REMEDY}")
        if self.names.stacked or len(column) != len(self.names):
            return
        if column.dropna().duplicated().any():
            raise InputError(f"{unfound}, and they repeat. {_REMEDY}")
        natural = [[p.zfill(30) if p.isdecimal() else p for p in words(str(v))] for v in column]
        if natural != sorted(natural):
            warn(
                f"{unfound}, so the rows are taken in order, though they are not sorted by it. "
                "Check the pairing, and confirm it with match='order' (--match order)."
            )

    def _refuse(self, readings: Sequence[Reading], fault: str) -> NoReturn:
        labels = " and ".join(dict.fromkeys(reading.label for reading in readings))
        raise InputError(
            f"The table's rows do not match the images by {labels}: {fault}. {_REMEDY}"
        )


def _best_ids(found: Sequence[Reading]) -> list[Reading]:
    """The most trusted. If there are several, a row has to agree with all of them."""

    def rank(reading: Reading) -> tuple[int, bool, bool]:
        whole = all(other.complete for other in found if other.label == reading.label)
        return reading.trust, whole, reading.as_written

    ids = [reading for reading in found if reading.identifies]
    best = max(map(rank, ids), default=None)
    return [reading for reading in ids if rank(reading) == best]
