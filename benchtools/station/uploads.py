"""Files that were dropped on the page. They are kept aside until they have been analysed into a run folder."""

import contextlib
import re
import secrets
import shutil
import tempfile
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path

from benchtools.errors import InputError
from benchtools.files.text import MAX_BYTES
from benchtools.storage.runs import safe_name

_MOST_KEPT = 100


class TooLargeError(InputError):
    """A request's body passes its limit."""


async def read_at_most(chunks: AsyncIterator[bytes], most_bytes: int, what: str) -> bytes:
    data = bytearray()
    async for chunk in chunks:
        data += chunk
        if len(data) > most_bytes:
            raise TooLargeError(f"{what} is over the limit of {most_bytes / 1e6:g} MB. Split it.")
    return bytes(data)


class Uploads:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._paths: dict[str, Path] = {}

    async def keep(self, name: str, chunks: AsyncIterator[bytes]) -> str:
        """Gives its key. Its name is kept as far as that is safe, since a name may hold the sweep's frequency."""
        name = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", name)[-80:].strip(". ")
        if not name or safe_name(name.partition(".")[0]).endswith("_") or name == "run.json":
            name = f"file_{name}"
        data = await read_at_most(chunks, MAX_BYTES, name)
        key = secrets.token_hex(8)
        path = self._paths[key] = self._folder / key / name
        path.parent.mkdir()
        path.write_bytes(data)
        if len(self._paths) > _MOST_KEPT:
            self.forget([next(iter(self._paths))])
        return key

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """Give a folder for what is only shown, and not kept."""
        with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as folder:
            yield Path(folder)

    def forget(self, keys: Sequence[str]) -> None:
        for key in keys:
            if path := self._paths.pop(key, None):
                shutil.rmtree(path.parent, ignore_errors=True)

    def path_of(self, key: str) -> Path:
        if key not in self._paths:
            raise InputError("That file is no longer here. Drop it on the page again.")
        return self._paths[key]
