"""One run of a command: its files appear together, and its reports hold all its warnings."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from typer import echo

from bayesimg._errors import InputError
from bayesimg._warnings import recorded_warnings, remember
from bayesimg.comparison.comparison import Comparison
from bayesimg.io.atomic import folder_errors, publish, refuse_to_replace, scratch_folder, write_text
from bayesimg.results.base import core_of

_REMEDY = "Choose another --out, or add --overwrite."


@dataclass
class _Run:
    """The files that wait for the end of the run, when all its warnings are known."""

    warnings: list[str]
    reports: dict[Path, Comparison] = field(default_factory=dict)
    saved: dict[Path, Comparison] = field(default_factory=dict)
    summaries: list[Path] = field(default_factory=list)

    def finish(self) -> None:
        from bayesimg.comparison.report import contents, page

        drawn = {path: contents(c.fit, core_of(c), c.tests) for path, c in self.reports.items()}
        for path, comparison in self.saved.items():
            remember(comparison, self.warnings)
            comparison.save(path)
        for path, comparison in self.reports.items():
            write_text(path, page(drawn[path], [*comparison.warnings, *self.warnings]))
        for path in self.summaries:
            write_text(path, _heading(self.warnings) + path.read_text("utf-8"))


_run: ContextVar[_Run] = ContextVar("run")


@contextmanager
def staged(out: Path, overwrite: bool, first: str = "summary.txt") -> Iterator[Path]:
    """A scratch folder whose files move to `out` only once all of them are written."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder to --out.")
    refuse_to_replace([out / first], overwrite, _REMEDY)  # before the work, where it can be known
    created = not out.exists()
    with folder_errors(out):
        out.mkdir(parents=True, exist_ok=True)
    try:
        with scratch_folder(out) as scratch:
            with _running():
                yield scratch
            files = [path for path in scratch.rglob("*") if path.is_file()]
            moves = {file: out / file.relative_to(scratch) for file in files}
            refuse_to_replace(moves.values(), overwrite, _REMEDY)
            publish(moves)
        echo(f"\nThe results are in {out}")
    finally:
        if created and not any(out.iterdir()):
            out.rmdir()


def write_report(comparison: Comparison, path: Path) -> None:
    """Write the HTML report as `staged` closes."""
    _run.get().reports[path] = comparison


def save(comparison: Comparison, path: Path) -> None:
    """Save a comparison as `staged` closes."""
    _run.get().saved[path] = comparison


def write_summary(text: str, path: Path) -> None:
    """Write a text now, and put the run's warnings above it as `staged` closes."""
    write_text(path, f"{text}\n")
    _run.get().summaries.append(path)


@contextmanager
def _running() -> Iterator[None]:
    with _every_warning() as messages:
        token = _run.set(run := _Run(messages))
        try:
            yield
            run.finish()
        finally:
            _run.reset(token)


@contextmanager
def _every_warning() -> Iterator[list[str]]:
    """The library's warnings, and all that other packages or threads show in the meantime."""
    with recorded_warnings() as messages, warnings.catch_warnings():
        show = warnings.showwarning

        def record_and_show(message: Warning | str, *where: Any, **more: Any) -> None:
            messages.append(str(message))
            show(message, *where, **more)

        warnings.showwarning = record_and_show  # type: ignore[assignment]
        yield messages


def _heading(messages: Iterable[str]) -> str:
    lines = [f"  - {message}\n" for message in dict.fromkeys(messages)]
    return f"Warnings\n{''.join(lines)}\n" if lines else ""
