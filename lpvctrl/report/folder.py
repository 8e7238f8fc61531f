"""The folder for the results, in which only files that lpvctrl wrote, and nobody has changed, are replaced."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import final

from lpvctrl.common.files import write_atomically
from lpvctrl.errors import DataError

#: The file that lists what was written, each name with the digests that its content may have.
_RECORD = ".lpvctrl-written.json"
_KEY = "written by lpvctrl"


@final
class ResultFolder:
    """The folder at `path` for files of these `names`. It is checked at once, and made when they are written."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path
        self._names = names
        nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
        if not nearest.is_dir():
            raise DataError(f"{nearest} is not a folder. Name another with output=.")
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise DataError(f"Cannot write in {nearest}: {error.strerror}. Name another with output=.") from None
        if obstacle := self._obstacle():
            raise DataError(f"{obstacle} Move it, or name another folder with output=.")

    def leftovers(self) -> list[str]:
        """The files of earlier runs that this one does not replace."""
        return [name for name in self._record() if name not in self._names and (self.path / name).exists()]

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A scratch folder for all the files. They are moved into place together, once all of them are there."""
        self.path.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix="new-", dir=self.path))
        try:
            yield scratch
        except BaseException:
            shutil.rmtree(scratch)
            raise
        # The design took a while, in which the user may have saved a file.
        if obstacle := self._obstacle():
            raise DataError(f"{obstacle} So the new files are in {scratch}.")
        record = self._record()
        digests = {name: [_digest(scratch / name)] for name in self._names}
        # If the program is stopped halfway, the record must know both the old files and the new.
        self._write_record(record | {name: record.get(name, []) + new for name, new in digests.items()})
        for name in self._names:
            os.replace(scratch / name, self.path / name)
        self._write_record(record | digests)
        scratch.rmdir()

    def _obstacle(self) -> str | None:
        """Why a file may not be replaced, if there is such a file."""
        record = self._record()
        if not record and os.path.lexists(self.path / _RECORD):
            return f"{self.path / _RECORD} is damaged, or was not written by lpvctrl."
        for name in self._names:
            file = self.path / name
            if not os.path.lexists(file):
                continue
            if name not in record or file.is_symlink() or not file.is_file():
                return f"{file} exists, and was not written by lpvctrl."
            if _digest(file) not in record[name]:
                return f"{file} has been changed since lpvctrl wrote it."
        return None

    def _record(self) -> dict[str, list[str]]:
        """What earlier runs wrote; empty if there is no record that can be read."""
        try:
            written = json.loads((self.path / _RECORD).read_bytes())[_KEY]
            return {name: list(digests) for name, digests in written.items()}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}

    def _write_record(self, record: dict[str, list[str]]) -> None:
        write_atomically(self.path / _RECORD, json.dumps({_KEY: record}, indent=1).encode())


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
