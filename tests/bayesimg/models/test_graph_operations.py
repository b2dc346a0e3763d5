"""Every graph against every operation that PyMC's users expect."""

import os
import pickle
import subprocess
import sys
from functools import cache
from typing import Any, NamedTuple

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayesimg as bi
from bayesimg import _compat as compat
from tests.graphs import (
    adaptive,
    concurrent,
    density,
    fit_of,
    observed,
    spline,
    start_of,
    thin_plate,
    uncompiled,  # noqa: F401
)

DRAWS = 25  # in each of four chains
STUDENT = {"likelihood": "student-t"}
HIERARCHICAL = {"kind": "hierarchical"}


class Case(NamedTuple):
    """The function and arguments that build a model, and the arguments of `pymc_model`."""

    model: tuple[Any, ...]
    graph: dict[str, Any] = {}  # noqa: RUF012
    proper: bool = False
    process: bool = False  # a vague prior on the maps, and subjects who tell of each other


CASES = {
    "mean, huber": Case((spline, None, "huber")),
    "mean, tukey": Case((spline, None, "tukey")),
    "mean, logistic": Case((spline, None, "logistic")),
    "mean, squared": Case((spline, None, "squared")),
    "mean, student": Case((spline, None, "huber"), STUDENT),
    "regression, huber": Case((spline, "~ t", "huber")),
    "regression, tukey": Case((spline, "~ t", "tukey")),
    "regression, logistic": Case((spline, "~ t", "logistic")),
    "regression, squared": Case((spline, "~ t", "squared")),
    "regression, student": Case((spline, "~ t", "squared"), STUDENT | {"nu": pm.Gamma.dist(8, 2)}),
    "mean, hierarchical": Case((spline, None, "huber"), HIERARCHICAL, True, process=True),
    "regression, hierarchical": Case((spline, "~ t", "squared"), HIERARCHICAL, True, process=True),
    "plate, huber": Case((thin_plate, "huber")),
    "plate, tukey": Case((thin_plate, "tukey")),
    "plate, logistic": Case((thin_plate, "logistic")),
    "plate, squared": Case((thin_plate, "squared")),
    "plate, absolute": Case((thin_plate, "absolute")),
    "plate, student": Case((thin_plate, "huber"), STUDENT),
    "plate, hierarchical": Case((thin_plate, "huber"), HIERARCHICAL, proper=True),
    "plate, hierarchical quantile": Case((thin_plate, "quantile"), HIERARCHICAL, proper=True),
    "plate, hierarchical student": Case((thin_plate, "huber"), HIERARCHICAL | STUDENT, proper=True),
    "concurrent": Case((concurrent,), proper=True),
    "concurrent, student": Case((concurrent, "coif1"), STUDENT, proper=True),
    "concurrent, hierarchical": Case((concurrent,), HIERARCHICAL, proper=True),
    "concurrent, horseshoe": Case((concurrent,), {"prior": "horseshoe"}, proper=True),
    "adaptive": Case((adaptive, "linear")),
    "adaptive, marked": Case((adaptive, "marked")),
    "adaptive, repeated": Case((adaptive, "repeated")),
    "adaptive, unequal": Case((adaptive, "unequal")),
    "adaptive, binomial": Case((adaptive, "binomial")),
    "adaptive, poisson": Case((adaptive, "poisson")),
    "adaptive, non-linear": Case((adaptive, "non-linear")),
    "adaptive, student": Case((adaptive, "repeated"), STUDENT),
}

each_case = pytest.mark.parametrize("name", CASES)


@cache
def graph_of(name):
    return fit_of(*CASES[name].model).model.pymc_model(**CASES[name].graph)


@cache
def point_of(name):
    start = start_of(graph_of(name))
    return {rv.name: start[rv.name] for rv in graph_of(name).free_RVs}


def trace_of(name):
    """The raw posterior's draws, with any further variable held at its start."""
    graph = graph_of(name)
    drawn = compat.group(
        fit_of(*CASES[name].model).sample("raw", "laplace", DRAWS).idata, "posterior"
    )
    for key, value in point_of(name).items():
        if key not in drawn:
            dims = graph.named_vars_to_dims.get(key, ())
            held = xr.DataArray(value, {dim: list(graph.coords[dim]) for dim in dims}, dims)
            drawn = drawn.assign({key: held.expand_dims(chain=drawn.chain, draw=drawn.draw)})
    return compat.inference_data({"posterior": drawn})


@each_case
def test_it_starts_at_the_fit(name):
    estimate = fit_of(*CASES[name].model).estimate.to_numpy()
    maps = start_of(graph_of(name))["beta"]
    np.testing.assert_allclose(maps.ravel(), estimate[np.isfinite(estimate)], atol=1e-8)


@each_case
def test_copies_interventions_and_new_observations(name):
    graph = graph_of(name)
    point = point_of(name)
    each = density(graph, "y", **point)
    assert density(graph.copy(), **point) == pytest.approx(density(graph, **point))

    free = "theta" if "theta" in point else "beta"
    moved = point[free] + 0.1
    rest = {key: value for key, value in point.items() if key != free}
    done = density(pm.do(graph, {free: moved}), "y", **rest)
    np.testing.assert_allclose(done, density(graph, "y", **rest, **{free: moved}))
    assert not np.allclose(done, each)

    # Only the subject or site that is changed gets another density, unless they are dependent.
    data = observed(graph).copy()
    data[2] = 1
    changed = density(pm.observe(graph, {"y": data}), "y", **point)
    expected = [*range(len(each))] if CASES[name].process else [2]
    assert np.flatnonzero(~np.isclose(changed, each)).tolist() == expected


@each_case
def test_it_is_drawn_and_printed(name):
    graph = graph_of(name)
    diagram = pm.model_to_mermaid(graph)
    for variable in graph.named_vars:
        assert variable in diagram
        assert variable in graph.str_repr()
    assert "--> y" in diagram
    assert r"\operatorname" in graph._repr_latex_()


@each_case
@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_loo_leaves_out_subjects_or_sites(name):
    graph = graph_of(name)
    trace = pm.compute_log_likelihood(trace_of(name), model=graph, progressbar=False)
    (each,) = trace["log_likelihood"].data_vars.values()
    assert each.dims == ("chain", "draw", graph.named_vars_to_dims["y"][0])
    assert (each.std(["chain", "draw"]) > 1e-6).all()
    assert np.isfinite(az.loo(trace, pointwise=True).pareto_k).all()


@each_case
def test_the_posterior_predicts_values_like_the_data(name):
    graph = graph_of(name)
    drawn = pm.sample_posterior_predictive(trace_of(name), graph, random_seed=0, progressbar=False)
    y = drawn["posterior_predictive"]["y"]
    assert y.dims[2:] == tuple(graph.named_vars_to_dims["y"])
    center = y.median(["chain", "draw"]).to_numpy()
    errors = observed(graph) - center
    # Only a visit that never took place has no prediction: 12 people have 2 of the 8.
    assert np.isnan(errors).sum() == 12 * 6 * errors.shape[-1] * (name == "adaptive, unequal")
    typical = np.nanmedian(np.abs(errors))
    assert abs(np.nanmedian(errors)) < 0.5 * typical
    assert 0.6 < np.nanmedian(np.abs(y - center)) / typical < 2.5


@each_case
def test_a_proper_prior_predicts_and_an_improper_one_says_why_not(name):
    graph = graph_of(name)
    if not CASES[name].proper:
        with pytest.raises(bi.InputError, match="improper"):
            pm.sample_prior_predictive(2, graph)
        return
    y = pm.sample_prior_predictive(50, graph, random_seed=0)["prior_predictive"]["y"].to_numpy()
    data = observed(graph)
    assert np.isfinite(y).all()
    unit = 10 * np.sqrt(np.mean(data**2)) if CASES[name].process else data.std()
    assert 0.1 < np.median(np.abs(y - data.mean())) / unit < 10


def test_another_process_sees_the_same_densities(tmp_path):
    graphs = [*map(graph_of, CASES)]
    copied = cloudpickle.loads(cloudpickle.dumps([graph.copy() for graph in graphs]))
    assert [graph.str_repr() for graph in copied] == [g.copy().str_repr() for g in graphs]
    (tmp_path / "graphs").write_bytes(pickle.dumps(graphs))
    program = (
        "import pickle, sys\n"
        "for graph in pickle.load(open(sys.argv[1], 'rb')):\n"
        "    print(graph.compile_logp()(graph.initial_point()))"
    )
    settings = os.environ | {"PYTENSOR_FLAGS": "mode=FAST_COMPILE"}
    command = [sys.executable, "-c", program, tmp_path / "graphs"]
    printed = subprocess.check_output(command, env=settings, text=True)
    here = [graph.compile_logp()(graph.initial_point()) for graph in graphs]
    np.testing.assert_allclose(np.array(printed.split(), float), here)


@pytest.mark.filterwarnings("ignore")
def test_spawned_chains_draw_what_chains_in_this_process_do():
    settings = {"draws": 4, "tune": 4, "chains": 2, "random_seed": 0, "progressbar": False}
    settings |= {"compute_convergence_checks": False}

    def theta(**where):
        with graph_of("mean, huber"):
            trace = pm.sample(step=pm.NUTS(max_treedepth=3), **settings, **where)
        return trace["posterior"]["theta"]

    np.testing.assert_allclose(theta(cores=2, mp_ctx="spawn"), theta(cores=1))


def test_graphviz_draws_it():
    assert "Roughness" in pm.model_to_graphviz(graph_of("mean, huber")).source
