"""The released interface, as interface.json records it, stays.

Additions pass: new names, and new parameters that have a default and move no other. A removal, a
new name for the same thing, another order or another default fails.

To record additions, run ``python -m tests.test_interface`` and commit interface.json. That refuses
to drop or change anything. A new kind of result also needs an entry in `instances`.
"""

import inspect
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import MethodDescriptorType

import pytest
import typer

import bayesimg as bi
import freq
from bayesimg.cli.main import app
from tests import examples

RECORD = Path(__file__).with_name("interface.json")
ORDERED = ("positional", "variadic ")
PROTOCOLS = ("__len__", "__iter__", "__getitem__", "__call__")
# Only the library makes these, so their constructors are its own.
RESULTS = (bi.Fit, bi.WaldTest, bi.HierarchicalPosterior, bi.Regions, bi.SurfaceMap, freq.Estimate)
# What the solvers ask of a loss, and the manual does not offer.
OF_SOLVERS = {"at", "convex", "has_scale", "nearest_convex", "reach", "scaled", "title"}
OF_SOLVERS |= {"rho", "psi", "psi_slope"}


def instances():
    """Under names of their own, since most of their classes need not be exported."""
    models = ("mean", "regression", "thin-plate", "concurrent", "adaptive")
    fits = {name: examples.fit(name) for name in models}
    fit = fits["regression"]
    band = fit.band(draws=20)
    raw = fit.sample("raw", "nuts", 20, chains=2, tune=20)
    found = {f"{name} fit": each for name, each in fits.items()}
    found |= {f"{name} model": each.model for name, each in fits.items()}
    return found | {
        "band": band,
        "regions": band.regions(0),
        "posterior": raw,
        "diagnostics": raw.diagnostics,
        "hierarchical posterior": bi.load_posterior(
            RECORD.parent / "fixtures/format-1/posterior-pymc-5.nc"
        ),
        "covariance": fit.covariance,
        "test": fits["adaptive"].test(correction="none"),
        "comparison": bi.compare(fit, band),
        "study": bi.study("thin-plate/bump/gaussian", "pointwise", 1, draws=20, jobs=1),
        "images": fit.model.images,
        "mesh": fits["mean"].model.mesh,
        "basis": fits["mean"].model.basis,
    }


def parameters(function):
    """Each as "KIND name" or "KIND name=default", in order."""
    kinds = ("positional-only", "positional", "variadic", "keyword", "variadic-keyword")
    found = []
    for each in inspect.signature(function).parameters.values():
        default = "" if each.default is each.empty else f"={each.default!r}"
        if each.name not in ("self", "cls"):
            found.append(f"{kinds[each.kind]} {each.name}{default}")
    return found


def members(label, thing):
    """The public attributes; methods have their parameters, and the others None.

    Methods of a built-in base, such as a named tuple's `count`, are no part of the interface.
    """
    found = {}
    for name in set(dir(thing)) - (OF_SOLVERS if label.startswith("freq.") else set()):
        member = inspect.getattr_static(thing, name, None)
        owner = member.__func__ if isinstance(member, classmethod | staticmethod) else member
        if inspect.isfunction(owner) and (not name.startswith("_") or name in PROTOCOLS):
            found[f"{label}.{name}"] = parameters(owner)
        elif not name.startswith("_") and not isinstance(owner, MethodDescriptorType):
            found[f"{label}.{name}"] = None
    return found


def exported(package):
    found = {}
    for name in getattr(package, "__all__", ()):
        label, thing = f"{package.__name__}.{name}", getattr(package, name)
        if inspect.isclass(thing) and issubclass(thing, BaseException):
            bases = [base for base in (ValueError, UserWarning) if issubclass(thing, base)]
            found |= {label: None} | {f"{label} is a {base.__name__}": None for base in bases}
        elif isinstance(thing, Mapping):
            found |= {label: None} | {f"{label}[{key}]": None for key in thing}
        else:
            made = inspect.isclass(thing) and issubclass(thing, RESULTS)
            found[label] = parameters(thing) if callable(thing) and not made else None
            found |= members(label, thing) if inspect.isclass(thing) else {}
    return found


def flags(command):
    """As `parameters`: arguments are positional, and each spelling of a flag is a keyword."""
    found = []
    for each in command.params:
        kind = "positional" if each.param_type_name == "argument" else "keyword"
        many = "..." if each.multiple or each.nargs != 1 else ""
        value = str(each.default) if isinstance(each.default, Path) else each.default
        default = "" if each.required else f"={value!r}"
        found += [f"{kind} {name}{many}{default}" for name in each.opts + each.secondary_opts]
    return found


def interface():
    found = exported(bi) | exported(freq)
    # The rest of a distribution's interface is PyMC's, and differs between its versions.
    found |= {"bayesimg.Huber": None, "bayesimg.Huber.dist": parameters(bi.Huber.dist)}
    with warnings.catch_warnings(action="ignore"):
        for label, thing in instances().items():
            found |= members(label, thing)
    program = typer.main.get_command(app)
    found["$ bayesimg"] = flags(program)
    return found | {f"$ bayesimg {name}": flags(each) for name, each in program.commands.items()}


def breaks(released, current):
    """What a program written for `released` could trip over."""
    found = [f"{name} is gone" for name in released if name not in current]
    for name, old in released.items():
        if old is None or name not in current:
            continue
        if (new := current[name]) is None:
            found.append(f"{name} cannot be called")
            continue
        # A flag may become one that can be repeated.
        once = [each.replace("...=", "=") for each in new]
        new = [single if single in old else each for each, single in zip(new, once, strict=True)]
        # What was needed may get a default.
        new = [each.split("=")[0] if each.split("=")[0] in old else each for each in new]
        # A keyword may also become positional, after those that were.
        as_keywords = [each.replace("positional ", "keyword ") for each in new]
        found += [f"{name} lost {each}" for each in old if each not in new + as_keywords]
        added = [a for a, b in zip(new, as_keywords, strict=True) if a not in old and b not in old]
        needed = [each for each in added if "=" not in each and not each.startswith("variadic")]
        found += [f"{name} now needs {each}" for each in needed]
        before, after = ([each for each in side if each.startswith(ORDERED)] for side in (old, new))
        if after[: len(before)] != before:
            found.append(f"{name} has other positions")
    return found


def test_the_released_interface_stays():
    assert breaks(json.loads(RECORD.read_text("utf-8")), interface()) == []


@pytest.mark.parametrize(
    ("function", "passes"),
    [
        (lambda a, b=1, *, c=2, d=3: None, True),
        (lambda a, b=1, *, d=3, new=0, c=2: None, True),
        (lambda a, b=1, new=0, *, c=2, d=3: None, True),
        (lambda a, b=1, c=2, *, d=3, **more: None, True),
        (lambda a=0, b=1, *, c=2, d=3: None, True),
        (lambda a, b, *, c=2, d=3: None, False),
        (lambda a, new=0, b=1, *, c=2, d=3: None, False),
        (lambda a, b=1, *, c=2, d=3, new: None, False),
        (lambda a, b=1, *, c=2: None, False),
        (lambda z, b=1, *, c=2, d=3: None, False),
        (lambda a, b=0, *, c=2, d=3: None, False),
        (lambda a, b=1, *, c=0, d=3: None, False),
        (lambda a, *, b=1, c=2, d=3: None, False),
        (lambda a, /, b=1, *, c=2, d=3: None, False),
    ],
)
def test_only_additions_pass(function, passes):
    released = {"f": parameters(lambda a, b=1, *, c=2, d=3: None)}
    assert (breaks(released, {"f": parameters(function), "g": None}) == []) == passes


def test_a_lost_name_fails():
    assert breaks({"f": None}, {"g": None}) == ["f is gone"]


if __name__ == "__main__":
    current = interface()
    if broken := breaks(json.loads(RECORD.read_text("utf-8")), current):
        raise SystemExit("\n".join(broken))
    lines = [f"  {json.dumps(name)}: {json.dumps(current[name])}" for name in sorted(current)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
