"""Files that are written whole or not at all, and the record from which a long run resumes."""

import contextlib
import csv
import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from spheredec._errors import InputError

_SAVE_EVERY = 2.0  # seconds


@contextlib.contextmanager
def whole_file(path: Path, *, binary: bool = False) -> Iterator[IO[Any]]:
    """Open a file that replaces `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}.partial")
    text: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with target.open("wb" if binary else "w", **text) as stream:
                yield stream
            return
        try:
            with partial.open("wb" if binary else "w", **text) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows that share their keys as CSV."""
    listed = list(rows)
    with whole_file(path) as stream:
        writer = csv.DictWriter(stream, list(listed[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(listed)


def is_counts(value: Any, length: int) -> bool:
    """Say whether a stored value is a list of so many numbers, none of them negative."""
    return (
        isinstance(value, list) and [isinstance(each, int | float) and each >= 0 for each in value] == [True] * length
    )


class Record:
    """The settings and results of a run, in `folder/record.json`. Use it as a context manager.

    With no folder, nothing is stored. `is_result` checks each result that is loaded.
    """

    FORMAT = 1

    def __init__(
        self,
        folder: Path | None,
        kind: str,
        settings: dict[str, Any],
        outputs: Iterable[str],
        is_result: Callable[[Any], bool],
    ) -> None:
        self._path = folder and folder / "record.json"
        self._head = {"format": self.FORMAT, "kind": kind, "settings": json.loads(json.dumps(settings))}
        self._saved = time.monotonic()
        self.results: dict[str, Any] = {}
        if folder is None or self._path is None:
            return
        if self._path.exists():
            self.results = self._load(self._path, is_result)
            return
        if taken := [name for name in outputs if (folder / name).exists()]:
            raise InputError(f"{folder}: holds {taken[0]} from something else; choose another folder")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
        self.save()

    def _load(self, path: Path, is_result: Callable[[Any], bool]) -> dict[str, Any]:
        damaged = InputError(f"{path}: is not a record of a spheredec run; choose another folder")
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            version, kind = stored["format"], stored["kind"]
            settings, results = dict(stored["settings"]), dict(stored["results"])
        except (OSError, ValueError, KeyError, TypeError):
            raise damaged from None
        if version != self.FORMAT:
            raise InputError(f"{path}: has format {version}, which needs a newer spheredec")
        if kind != self._head["kind"]:
            raise InputError(f"{path.parent}: holds a '{kind}' run; choose another folder")
        wanted = self._head["settings"]
        if differing := sorted(name for name in wanted.keys() | settings if wanted.get(name) != settings.get(name)):
            raise InputError(
                f"{path.parent}: holds a run with other settings ({', '.join(differing)}); choose another folder"
            )
        if not all(map(is_result, results.values())):
            raise damaged
        return results

    def __enter__(self) -> "Record":
        return self

    def __exit__(self, *_: object) -> None:
        self.save()

    def set(self, key: str, value: Any) -> None:
        """Note a result, and store the record if that is due."""
        self.results[key] = value
        if time.monotonic() - self._saved > _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        """Store the record now."""
        if self._path:
            with whole_file(self._path) as stream:
                stream.write(json.dumps({**self._head, "results": self.results}))
        self._saved = time.monotonic()
