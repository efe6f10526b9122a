"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
#: A NumPy array or a SciPy sparse matrix, which has no type information.
Matrix: TypeAlias = Any
