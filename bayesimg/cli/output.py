"""What an analysis leaves in its output folder."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from typer import echo

from bayesimg._errors import InputError
from bayesimg.io import nifti
from bayesimg.models.mean import MeanFit
from bayesimg.results.comparison import Comparison, compare
from bayesimg.results.spline_fit import SplineFit


@contextmanager
def staged(out: Path, overwrite: bool) -> Iterator[Path]:
    """A scratch folder whose files move to `out` only once all of them are written."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder to --out.")
    _refuse_to_replace([out / "summary.txt"], overwrite)  # before the work, where it can be known
    created = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as scratch:
            yield Path(scratch)
            files = [path for path in Path(scratch).rglob("*") if path.is_file()]
            moves = {file: out / file.relative_to(scratch) for file in files}
            _refuse_to_replace(list(moves.values()), overwrite)
            for file, destination in moves.items():
                destination.parent.mkdir(exist_ok=True)
                os.replace(file, destination)
        echo(f"\nThe results are in {out}")
    finally:
        if created and not any(out.iterdir()):
            out.rmdir()


def _refuse_to_replace(paths: list[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")


def analyse(fit: SplineFit, folder: Path, **settings: Any) -> Comparison:
    """Compare the bands of a fit, print how they compare, and write maps, tables and figures."""
    echo(f"{fit.summary()}\n")
    comparison = compare(fit, **settings)
    echo(comparison.summary())
    (folder / "summary.txt").write_text(f"{fit.summary()}\n\n{comparison.summary()}\n", "utf-8")
    comparison.table.to_csv(folder / "comparison.csv", index=False)
    fit.subjects.to_csv(folder / "subjects.csv")
    _save(fit.plot(), folder / "fit.png")

    maps = {"estimate": fit.estimate, "se": fit.se}
    for place, (name, band) in enumerate(comparison.bands.items()):
        prefix = f"{_slug(name)}_" if place else ""
        maps |= {prefix + part: getattr(band, part) for part in ("lower", "upper", "significant")}
    placement = fit._domain.placement
    assert placement is not None
    for term, prefix in _prefixes(fit).items():
        for name, image in maps.items():
            nifti.write(
                folder / f"{prefix}{name}.nii.gz", image.sel(term=term).to_numpy(), placement
            )
        _save(comparison.plot(term), folder / f"{prefix}comparison.png")
    return comparison


def _prefixes(fit: SplineFit) -> dict[str, str]:
    """Of each term's files; distinct even on a disk that ignores case."""
    if isinstance(fit, MeanFit):
        return {fit._terms[0]: ""}
    slugs = [_slug(term) or "term" for term in fit._terms]
    clash = len({slug.lower() for slug in slugs}) < len(slugs)
    numbered = enumerate(zip(fit._terms, slugs, strict=True))
    return {term: f"{place}_{slug}_" if clash else f"{slug}_" for place, (term, slug) in numbered}


def _slug(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")


def _save(figure: Any, path: Path) -> None:
    import matplotlib.pyplot as plt

    figure.savefig(path, dpi=110)
    plt.close(figure)
