import numpy as np
import pytest

from freq import selection


@pytest.mark.parametrize("optimum", [-6.3, -0.4, 5.2])
def test_the_search_widens_to_find_the_minimum(optimum):
    def evaluate(penalty):
        decade = np.log10(penalty / 7)
        return selection.Trial(np.exp(decade - optimum) - decade, 100 - decade)

    found = selection.best(selection.search(evaluate, 7))
    assert np.log10(found / 7) == pytest.approx(optimum, abs=0.1)


def test_widening_stops_once_the_fit_no_longer_changes():
    curve = selection.search(lambda penalty: selection.Trial(1 / penalty, 3 + 100 / penalty), 1)
    assert selection.best(curve) == max(curve) == 1e5
