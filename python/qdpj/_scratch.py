"""A private temporary folder for the files that the program must read."""

import os
import secrets
import shutil
import tempfile
import weakref
from pathlib import Path


class Scratch:
    """The folder is removed by `close`, or else when the object or the interpreter ends.

    A forked child has a copy of this object, but leaves the folder to its parent. That is why this
    is no `tempfile.TemporaryDirectory`.
    """

    def __init__(self) -> None:
        self.path = Path(tempfile.gettempdir(), f"qdpj-{secrets.token_hex(8)}")
        # The removal is arranged before the folder is made, so that Ctrl-C cannot leave one behind.
        self._removal = weakref.finalize(self, _remove, self.path, os.getpid())
        try:
            self.path.mkdir(mode=0o700)
        except OSError:
            self._removal.detach()
            raise

    def close(self) -> None:
        self._removal()


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)
