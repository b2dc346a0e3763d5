"""Studies whose files and tables are named at random, as people and their tools name them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

ID_COLUMNS = ["participant_id", "Subject", "SubjectID", "RID", "eid", "id", "code", "Kennung", "nr"]
# A person in the file's name, and the ways in which a table has the same.
PEOPLE = [
    ("sub-{:02}", ["sub-{:02}", "{}", "{:02}", "sub{}"]),
    ("sub-P{:03}", ["sub-P{:03}", "P{:03}", "p{}"]),
    ("s{}", ["s{}", "{}", "sub-{:03}"]),
    ("{:03}", ["{}", "{:03}", "S{:02}"]),
    ("ADNI_002_S_{:04}", ["002_S_{:04}", "{}"]),
    ("Subject{}", ["{}", "Subject{}", "subject_{:02}"]),
]
# Visits in the names, the table's column, and its values.
VISITS = [
    (["ses-pre", "ses-post"], "session", ["pre", "post"]),
    (["ses-pre", "ses-post", "ses-late"], "session_id", ["ses-pre", "ses-post", "ses-late"]),
    (["Baseline", "FollowUp"], "Zeit", ["baseline", "follow-up"]),
    (["ses-1", "ses-2", "ses-3"], "visit", [1, 2, 3]),
    (["ses-01", "ses-02"], "session", ["ses-1", "ses-2"]),
    (["V1", "V2"], "visit", ["V1", "V2"]),
    (["tp0", "tp6", "tp12"], "timepoint", [0, 6, 12]),
    (["1", "2"], "wave", [1, 2]),
    (["run-1", "run-2"], "run", [1, 2]),
    (["20200131", "20210705"], "date", ["2020-01-31", "2021-07-05"]),
]
LAYOUTS = [
    "{tool}{person}_{visit}{tail}",
    "{person}/{visit}/{tool}img{tail}",
    "{visit}/{tool}{person}{tail}",
    "{person}/{visit}/anat/{tool}{person}_{visit}{tail}",
    "{person}_{visit}.feat/stats/cope1{tail}",
]
TOOLS = ["", "", "sw", "mwp1", "s8w"]
TAILS = [".nii", "_T1w.nii.gz", "_con_0001.hdr", "_space-MNI152NLin6_res-2.nii", "_fwhm10.mgz"]
FAULTS = ["a row is lost", "a row is doubled", "no visit column", "visits are renamed"]


@dataclass
class Study:
    """`table["y"]` of the right row of `names[i]` is `truth[i]`."""

    names: list[str]
    table: pd.DataFrame
    truth: list[float]


def study(seed, fault=None):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    count = int(rng.integers(6, 16))
    start = pick([0, 1, 1, 1, 101, 1001])
    numbers = start + np.sort(rng.choice(pick([count, 3 * count]), count, replace=False))
    in_name, in_table = pick(PEOPLE)
    in_table, id_column = pick(in_table), pick(ID_COLUMNS)
    repeated = rng.random() < 0.6 or fault in FAULTS[2:]
    visits, visit_column, visit_values = pick(VISITS) if repeated else (["ses-1"], "", [0])
    row_a_person = repeated and fault is None and rng.random() < 0.25
    cohorts = pick([[""], [""], ["patient", "control"]])
    layout, tool, tail = pick(LAYOUTS), pick(TOOLS), pick(TAILS)
    if tool[-1:].isdigit() and in_name[0] == "{":
        tool += "_"
    unscanned = set(rng.choice(numbers, pick([0, 0, 2]), replace=False))

    names, truth, rows = [], [], []
    for cohort in cohorts:
        for number in numbers:
            label = in_table.format(number)
            person = {id_column: int(label) if in_table == "{}" else label}
            person |= {"group": cohort} if cohort else {}
            person |= {"sex": rng.integers(1, 3), "Alter": rng.integers(18, 80), "hand": pick("LR")}
            for place, (visit, value) in enumerate(zip(visits, visit_values, strict=True)):
                if not (row_a_person and place):
                    when = {visit_column: value} if repeated and not row_a_person else {}
                    rows.append(person | when | {"y": rng.normal()})
                if number not in unscanned:
                    parts = {"tool": tool, "tail": tail, "visit": visit}
                    name = layout.format(person=in_name.format(number), **parts)
                    names.append(f"{cohort}s/{name}" if cohort else name)
                    truth.append(rows[-1]["y"])

    table = pd.DataFrame(rows)
    hurt = table["y"] == pick(truth)
    if fault == "a row is lost":
        table = table[~hurt]
    elif fault == "a row is doubled":
        table = pd.concat([table, table[hurt].assign(y=9.0)])
    elif fault == "no visit column":
        table = table.drop(columns=visit_column)
    elif fault == "visits are renamed":
        table[visit_column] = table[visit_column].map(dict(zip(visit_values, "XYZ", strict=False)))
    table = table.sample(frac=1, random_state=rng).reset_index(drop=rng.random() < 0.8)
    order = rng.permutation(len(names))
    return Study([names[i] for i in order], table, [truth[i] for i in order])
