"""Reading and preparing the data sets."""

import gzip
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

#: A NumPy array or a SciPy sparse matrix.
Matrix: TypeAlias = Any

DEBIAN_FASHION = Path("/usr/share/datasets/fashion-mnist")


class MissingDataError(Exception):
    """A data set is not there. The message is its name."""


@dataclass(frozen=True)
class Datasets:
    """Where the data sets are, and how much of them to use.

    Attributes
    ----------
    folder : Path, optional
        The folder of ``.npz`` files.
    fashion_folder : Path
        The folder of Fashion-MNIST's four ``.gz`` files.
    scale : float
        The share of each case's rows to keep, for trial runs.
    scratch : Path
        Where large generated files are kept.
    """

    folder: Path | None = None
    fashion_folder: Path = DEBIAN_FASHION
    scale: float = 1.0
    scratch: Path = Path(tempfile.gettempdir())

    def scaled(self, count: int) -> int:
        """Return `count` times the scale. Small counts stay as they are."""
        return max(round(count * self.scale), min(count, 200))

    def load(self, name: str, rows: int | None = None) -> tuple[Matrix, NDArray[Any]]:
        """Return X and y in float64, shuffled and cut to `rows`."""
        X, y = self._read(name)
        keep = self._sample(len(y), rows)
        return X[keep].astype(np.float64), y[keep].astype(np.float64)

    def matrix(self, name: str) -> Matrix:
        """Return a matrix that has no target, in float64 and in its own order."""
        return self._read(name)[0].astype(np.float64)

    def path(self, file: str) -> Path:
        """Return the path of a file in the data folder."""
        if self.folder is None or not (self.folder / file).is_file():
            raise MissingDataError(Path(file).stem)
        return self.folder / file

    def _read(self, name: str) -> tuple[Matrix, Any]:
        with np.load(self.path(f"{name}.npz"), allow_pickle=False) as file:
            if "X" in file:
                return file["X"], file["y"]
            parts = file["data"], file["indices"], file["indptr"]
            return sp.csr_matrix(parts, shape=tuple(file["shape"])), file.get("y")

    def fashion(
        self, rows: int | None = None, part: str = "train"
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return shuffled pixels in [0, 1] and labels of "train" or "t10k"."""
        images = self._read_idx(f"{part}-images-idx3-ubyte.gz", header=16)
        labels = self._read_idx(f"{part}-labels-idx1-ubyte.gz", header=8)
        keep = self._sample(len(labels), rows)
        return images.reshape(len(labels), -1)[keep] / 255, labels[keep]

    def _sample(self, available: int, rows: int | None) -> NDArray[Any]:
        order = np.random.default_rng(0).permutation(available)
        return order[: self.scaled(rows or available)]

    def _read_idx(self, name: str, header: int) -> NDArray[Any]:
        path = self.fashion_folder / name
        if not path.is_file():
            raise MissingDataError("Fashion-MNIST")
        return np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8)[header:]


def standardise(X: NDArray[Any]) -> NDArray[Any]:
    """Give each column mean 0 and, unless it is constant, variance 1."""
    spread = X.std(axis=0)
    return np.asarray((X - X.mean(axis=0)) / np.where(spread > 0, spread, 1))


def regression(data: Datasets, name: str) -> tuple[Matrix, NDArray[Any]]:
    """Return a data set prepared for a linear model without an intercept.

    The target is centred, dense columns are standardised and counts become tf-idf.
    Besides the files, `name` can be "fashion-image" (one image from 20,000 others) or
    "fashion-class" (class 6 from the pixels).
    """
    from sklearn.feature_extraction.text import TfidfTransformer

    if name == "fashion-image":
        images, _ = data.fashion(20_001)
        X, y = images[:-1].T, images[-1]
    elif name == "fashion-class":
        X, labels = data.fashion(20_000)
        y = (labels == 6).astype(np.float64)
    else:
        X, y = data.load(name)
    if name == "news20":
        y = y % 2
    X = TfidfTransformer().fit_transform(X) if sp.issparse(X) else standardise(X)
    return X, y - y.mean()


def sparse_signal(
    rows: int, columns: int, density: float = 1.0
) -> tuple[Matrix, NDArray[Any]]:
    """Generate Gaussian X, and a noisy y that depends on at most 50 of its columns."""
    rng = np.random.default_rng(0)
    if density < 1:
        count = round(density * rows * columns)
        where = rng.integers([[rows], [columns]], size=(2, count), dtype=np.int32)
        X = sp.csr_matrix((rng.standard_normal(count), where), shape=(rows, columns))
    else:
        X = rng.standard_normal((rows, columns))
    support = min(50, columns // 2)
    y = X[:, :support] @ rng.standard_normal(support)
    y += 0.1 * y.std() * rng.standard_normal(rows)
    return X, y - y.mean()
