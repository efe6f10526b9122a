"""Saving a long solve's iterate, and going on from it."""

import hashlib
import os
import time
import zipfile
from pathlib import Path

import numpy as np

from greedybcd._base.files import written_atomically
from greedybcd._base.typing import Array

#: A checkpoint is an ``.npz`` of ``format_version``, ``fingerprint`` and ``x``.
FORMAT_VERSION = 1


class Checkpoint:
    """The file of one system, which is known by its diagonal and right-hand sides."""

    def __init__(
        self, path: str | os.PathLike[str], interval: float, diagonal: Array, rhs: Array
    ) -> None:
        self.path, self.interval, self._saved = Path(path), interval, time.monotonic()
        self._shape = rhs.shape
        data = np.column_stack([diagonal, rhs]).astype("<f8").tobytes("C")
        self._fingerprint = np.frombuffer(hashlib.sha256(data).digest(), np.uint8)
        if not (self.path.parent.is_dir() and os.access(self.path.parent, os.W_OK)):
            raise ValueError(f"checkpoint must be in a writable folder; got {path}.")

    def load(self) -> Array | None:
        """Return the saved iterate, if there is a file."""
        if not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as file:
                version = int(file["format_version"])
                if version <= FORMAT_VERSION:
                    fingerprint, x = file["fingerprint"], file["x"]
        except (
            KeyError,
            ValueError,
            TypeError,
            EOFError,
            OSError,
            zipfile.BadZipFile,
        ) as error:
            raise ValueError(f"{self.path} exists, and is not a checkpoint.") from error
        if version > FORMAT_VERSION:
            raise ValueError(f"{self.path} has format {version}. Upgrade greedybcd.")
        if not np.array_equal(fingerprint, self._fingerprint) or x.shape != self._shape:
            raise ValueError(f"{self.path} is the checkpoint of another system.")
        return x

    def save(self, x: Array, is_final: bool = False) -> None:
        """Write the file, if it is due."""
        is_due = is_final or time.monotonic() - self._saved >= self.interval
        if is_due and np.isfinite(x).all():
            with written_atomically(self.path) as file:
                np.savez(
                    file,
                    format_version=FORMAT_VERSION,
                    fingerprint=self._fingerprint,
                    x=x,
                )
            self._saved = time.monotonic()
