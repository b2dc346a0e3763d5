"""A folder of finished replications, from which a study resumes."""

import functools
import hashlib
import inspect
import json
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib

from bayesimg._errors import InputError, listed
from bayesimg.geometry.images import Images
from bayesimg.geometry.mesh import Mesh
from bayesimg.io.atomic import atomic, folder_errors
from bayesimg.methods.base import is_method
from bayesimg.studies.replication import Row

FORMAT = 1


class Store:
    """`settings` are written on first use, and must be the same from then on."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self._folder = folder
        path = folder / "settings.json"
        settings = json.loads(json.dumps({"format": FORMAT} | settings))
        if not path.exists():
            with folder_errors(folder):
                folder.mkdir(parents=True, exist_ok=True)
            if any(folder.glob("*.json")):
                raise InputError(f"{folder} holds other files. Choose an empty folder.")
            self._write(path, settings)
        stored = self._read(path)
        if changed := [name for name in settings if stored.get(name) != settings[name]]:
            raise InputError(
                f"The study in {folder} was run with other {listed(changed)}, and results are not "
                "mixed. Use the settings in its settings.json, or another folder."
            )

    def get(self, scenario: str, number: int) -> list[Row] | None:
        path = self._path(scenario, number)
        return self._read(path)["rows"] if path.exists() else None

    def put(self, scenario: str, number: int, rows: list[Row]) -> None:
        record = {"scenario": scenario, "replication": number, "rows": rows}
        self._write(self._path(scenario, number), record)

    def _path(self, scenario: str, number: int) -> Path:
        return self._folder / f"{hashlib.sha256(scenario.encode()).hexdigest()[:16]}-{number}.json"

    def _write(self, path: Path, record: dict[str, Any]) -> None:
        with atomic(path, overwrite=True) as scratch:
            scratch.write_text(json.dumps(record), "utf-8")

    def _read(self, path: Path) -> dict[str, Any]:
        try:
            return dict(json.loads(path.read_text("utf-8")))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged. Delete it, and run the study again.") from error


def fingerprint(thing: Any) -> str:
    """It changes with a function's code, and with the values that it was given or refers to."""
    return joblib.hash(_essence(thing, ()))


def _essence(thing: Any, seen: tuple[int, ...]) -> Any:
    if id(thing) in seen:
        return None

    def of(*parts: Any) -> list[Any]:
        return [_essence(part, (*seen, id(thing))) for part in parts]

    match thing:
        case functools.partial():
            return of(thing.func, thing.args, thing.keywords)
        case FunctionType() if not thing.__module__.startswith("bayesimg."):
            cells = [cell.cell_contents for cell in thing.__closure__ or ()]
            used = (thing.__globals__.get(name) for name in _names(thing.__code__))
            near = [v for v in used if not callable(v) or _defined_beside(v, thing)]
            return of(_source(thing), thing.__defaults__, thing.__kwdefaults__, cells, near)
        case _ if is_method(thing):
            kind = thing if isinstance(thing, type) else type(thing)
            parts = inspect.getmembers(thing, lambda part: not inspect.isroutine(part))
            code = inspect.getmembers(kind, inspect.isfunction)
            return of(
                [
                    (name, part)
                    for name, part in (*parts, *code)
                    if not name.startswith(("__", "_abc"))
                ]
            )
        case FunctionType() | type() | ModuleType():
            return thing.__name__
        case Images():
            return [thing.values, thing.coords]
        case Mesh():
            return [thing.vertices, thing.triangles]
        case Mapping():
            return of(*thing.items())
        case list() | tuple():
            return of(*thing)
    try:
        return joblib.hash(thing)
    except Exception:  # such as an open file
        return type(thing).__name__


def _defined_beside(other: Any, function: FunctionType) -> bool:
    return getattr(other, "__module__", None) in (function.__module__, "functools")


def _names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part)]
    return [*code.co_names, *inner]


def _source(function: FunctionType) -> Any:
    """Compiled code tells apart two lambdas on a line, and serves a function with no file."""
    try:
        if function.__name__ != "<lambda>":
            return inspect.getsource(function)
    except OSError:
        pass
    return _compiled(function.__code__)


def _compiled(code: CodeType) -> list[Any]:
    constants = [_compiled(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return [code.co_code, code.co_names, constants]
