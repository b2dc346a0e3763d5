import threading
import warnings

import pandas as pd
import pytest

import bayesimg as bi
from bayesimg._warnings import passes_warnings, recorded_warnings, warn, warnings_of
from freq import parallel


@pytest.mark.parametrize("names", [{}, {"__name__": None}, {"__name__": []}, {"__name__": "x"}])
def test_code_with_no_module_is_warned(names):
    with pytest.warns(bi.BayesimgWarning, match="Careful"):
        exec("warn('Careful.')", names | {"warn": warn})


def test_a_warning_points_at_the_users_line():
    with pytest.warns(bi.BayesimgWarning) as caught:
        exec(compile("\n\nwarn('Careful.')", "analysis.py", "exec"), {"warn": warn})
    assert (caught[0].filename, caught[0].lineno) == ("analysis.py", 3)


def test_a_record_has_its_workers_warnings_and_no_other_threads(monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 2)
    with warnings.catch_warnings(action="ignore"), recorded_warnings() as messages:
        parallel.map_batches(lambda part: warn(f"Batch {part.start}."), 3, 1)
        other = threading.Thread(target=warn, args=["Another analysis."])
        other.start()
        other.join()
    assert sorted(messages) == ["Batch 0.", "Batch 1.", "Batch 2."]


def test_warnings_that_are_not_shown_go_no_further():
    with (
        recorded_warnings() as outer,
        recorded_warnings(shown=False) as quiet,
        recorded_warnings() as inner,
    ):
        warn("Careful.")
    assert (outer, quiet, inner) == ([], ["Careful."], ["Careful."])


def test_a_table_keeps_its_warnings_through_a_selection():
    @passes_warnings
    def read():
        warn("Careful.")
        return pd.DataFrame({"a": [1, 2], "b": [3, 4]})

    with pytest.warns(bi.BayesimgWarning):
        table = read()
    assert warnings_of(table[table["a"] > 1].assign(c=0)["b"]) == ("Careful.",)
