import numpy as np
import pytest

import bayesimg as bi

QUICK = {"replications": 1, "levels": 0.95, "draws": 40, "jobs": 1}


def ramp(seed):
    truth = np.linspace(0, 1, 41)
    noise = np.random.default_rng(seed).normal(0, 0.05, 41)
    return bi.ThinPlate(truth[:, None], truth + noise), truth


def limits(low, high):
    return lambda fit, level, seed: (fit.estimate["x"] + low, fit.estimate["x"] + high)


@pytest.mark.parametrize(
    ("below", "sizes", "too_high"), [(False, [16, 20, 25], 23), (True, [16, 20, 25], 9)]
)
def test_regions_are_judged_against_the_true_set(below, sizes, too_high):
    ways = {"wide": limits(-0.11, 0.11), "high": limits(0.06, 0.29), "low": limits(-0.29, -0.06)}
    table = bi.study(ramp, ways, threshold=0.5, below=below, **QUICK).table.set_index("method")
    assert table["coverage"].tolist() == [1, 0, 0]
    assert table.loc["wide", ["inner", "true_set", "outer"]].tolist() == sizes
    assert table.loc["wide", "power"] == pytest.approx(16 / 20)
    assert table.loc["high", "inner"] == too_high


def test_the_fits_own_come_first_and_a_function_may_return_regions():
    table = bi.study(ramp, threshold=0.5, **QUICK).table
    assert table["method"].tolist() == ["contour", "auto", "calibrated", "raw"]

    def own(fit, level, seed):
        return fit.regions(0.5, level, draws=40, seed=seed)

    mixed = bi.study(ramp, [own, "auto"], **QUICK).table
    assert mixed.loc[0, ["inner", "outer"]].tolist() == table.loc[0, ["inner", "outer"]].tolist()
    assert mixed["width"].isna().tolist() == [True, False]


def test_a_store_does_not_mix_thresholds(tmp_path):
    first = bi.study(ramp, "auto", threshold={"surface": 0.5}, store=tmp_path, **QUICK)
    again = bi.study(ramp, "auto", threshold={"surface": 0.5}, store=tmp_path, **QUICK)
    assert again.table.equals(first.table)
    for other in ({}, {"threshold": 0.6}, {"threshold": {"surface": 0.5}, "below": True}):
        with pytest.raises(bi.InputError, match="other threshold"):
            bi.study(ramp, "auto", store=tmp_path, **other, **QUICK)
    with pytest.raises(bi.InputError, match="Give a threshold"):
        bi.study(ramp, "contour", **QUICK)
