"""The cost model: how long each kind of work is assumed to take.

A fit chooses between methods, such as a factorisation and more sweeps, by comparing
estimates of their times. It never reads a clock, so the same data gives the same
choices on every run. The estimates are built from the constants here.

Unless a comment says otherwise, the unit is the time of one multiply-add within a large
float64 matrix product, by BLAS on one thread. Only the order of magnitude matters,
since two methods take about as long where the choice is close.
``python -m benchmarks costs`` measures the main constants on the machine at hand.
"""

# Products of a matrix with a few vectors. Memory limits these, not arithmetic.

#: Reading one byte from main memory.
BYTE = 1.5
#: A ratio: this many cores, writing and reading, fill a socket's memory bus.
CORES_PER_BUS = 4
#: One entry of a dense design matrix, in a product with a vector.
DENSE_ENTRY = 8.0
#: One stored entry of a sparse design matrix, in a product with a vector.
SPARSE_ENTRY = 24.0
#: One stored entry of a sparse symmetric matrix, for each vector.
SPARSE_SYMMETRIC_ENTRY = 20.0
#: One dense entry for each vector, when there are so many that reading is negligible.
ENTRY_PER_VECTOR = 1.5
#: Allocating and centring one row of a product with a design matrix.
PRODUCT_ROW = 16.0
#: Reading one byte from a file.
DISK_BYTE = 20.0
#: One entry from a file for each vector: its product, and a second to check symmetry.
DISK_ENTRY_PER_VECTOR = 2 * ENTRY_PER_VECTOR
#: A ratio: the products with a design that a sweep over its normal equations takes.
PRODUCTS_PER_SWEEP = 3
#: A ratio: up to this many vectors, a product with a design takes as long as with one.
VECTORS_PER_PRODUCT = 6

# Gram matrices and Hessians.

#: Copying and weighting one entry of the columns of a dense Gram matrix.
GRAM_COPY_ENTRY = 25.0
#: The same for each side of one tile, in deciding how to divide it among threads.
GRAM_TILE_COPY_ENTRY = 30.0
#: Writing one entry of the Gram matrix of sparse columns.
SPARSE_GRAM_RESULT_ENTRY = 20.0
#: Clearing one entry of a panel, which is a dense copy of a few sparse columns.
PANEL_ENTRY = 10.0
#: Copying one stored entry into a panel.
PANEL_FILL_ENTRY = 3 * SPARSE_ENTRY
#: One stored entry in a product with a whole panel.
PANEL_PRODUCT_ENTRY = 2.5 * SPARSE_ENTRY
#: Transposing one stored entry, between CSC and CSR.
SPARSE_TRANSPOSE_ENTRY = 8 * SPARSE_ENTRY
#: Looking up the row of one stored entry, in a product of two sparse matrices.
SPARSE_ROW_LOOKUP = 4 * SPARSE_ENTRY
#: Multiplying two stored entries that share a row, in such a product.
SPARSE_PAIR = 1.3 * SPARSE_ENTRY
#: One sample's share of a product with the multinomial Hessian, for each class.
SOFTMAX_ROW = 200.0
#: Weighting one sample's entry for one coefficient, to form the multinomial Hessian.
SOFTMAX_HESSIAN_ENTRY = 150.0
#: A Gram matrix cheaper than this takes less time than a second sweep would.
SMALL_GRAM = 2e6

# Steps, and the interpreter's overhead on them.

#: One compiled step on a coordinate, apart from reading its column.
COORDINATE_STEP = 1000.0
#: One coordinate's share of the overhead of a block step that Python drives.
PYTHON_STEP_PER_COORDINATE = 2e4
#: The Python around one compiled sweep, however small the data.
PYTHON_SWEEP = 2e5
#: The Python around one product with a design, as in a conjugate gradient iteration.
PYTHON_PRODUCT = 5e5
#: The Python around one Newton step on the non-zero groups of a group penalty.
PYTHON_NEWTON_STEP = 1e7
#: The Python around one run of the engine, with a sweep and two certificates.
PYTHON_RUN = 1e7
#: A guess at one Hessian-vector product of a function that the user wrote.
USER_HESSIAN_PRODUCT = 1e6
#: One entry of a block's Hessian in an active-set solve, apart from factorising it.
ACTIVE_SET_ENTRY = 40.0
#: Deciding whether a pass over the data may skip one column.
SCREENING_COLUMN = 400.0
#: The fixed part of deciding that for all the columns.
SCREENING_PASS = 2e6

# Factorisations.


def cholesky(order: float) -> float:
    """Return the cost of a Cholesky factorisation.

    It has ``order**3 / 6`` multiply-adds, which are slower than those of a product.
    """
    return order**3 / 4


def thin_qr(longer: float, shorter: float) -> float:
    """Return the cost of a QR factorisation, with its orthonormal columns formed."""
    return 8.0 * longer * shorter**2


def banded_cholesky(order: float, bandwidth: float) -> float:
    """Return the cost of filling a band, and of its Cholesky factorisation."""
    return order * bandwidth * (bandwidth + 100.0)


def superlu(n_stored: float, n_operations: float) -> float:
    """Return the cost of SuperLU's ordering of a matrix, and of its factorisation."""
    return 4000.0 * n_stored + 6 * n_operations


def eigendecomposition(order: float) -> float:
    """Return the cost of all the eigenvalues and eigenvectors of a symmetric matrix."""
    return 20.0 * order**3


def pivoted_qr(n_rows: float, n_columns: float) -> float:
    """Return the cost of a QR factorisation of a tall matrix, with pivoting."""
    return 12.0 * n_rows * n_columns**2


def group_newton_step(order: float) -> float:
    """Return the cost of an exact Newton step under a group penalty."""
    return 10.0 * order**3


#: A system whose factor is no larger than a dense one of this order is solved directly.
DIRECT_ORDER, SPARSE_DIRECT_ORDER = 2500, 300
#: A dense factorisation with fewer multiply-adds than this is always affordable.
SMALL_FACTORIZATION = 1e9
#: One coordinate's share of the vector operations in a conjugate gradient iteration.
CONJUGATE_GRADIENT_ROW = 100.0
#: One edge of a graph, in one round of vectorised sparse elimination.
ELIMINATION_EDGE = 1000.0
#: One level of a spanning tree's centroid decomposition, in a step on a cycle.
TREE_LEVEL = 200.0

# Kernel matrices.


def fused_kernel_entry(n_features: int) -> float:
    """Return the cost of a compiled kernel's value, from differences of features."""
    return 24.0 + 1.5 * n_features


def fused_polynomial_entry(n_features: int) -> float:
    """Return the same for a polynomial kernel, which needs no exponential."""
    return 6.0 + n_features


def dense_kernel_entry(n_features: int) -> float:
    """Return the cost of a compiled kernel's value, from a dense inner product."""
    return 48.0 + n_features


def sparse_kernel_entry(n_stored: float) -> float:
    """Return the same from a sparse inner product, given a sample's stored entries."""
    return 200.0 + 40 * n_stored


def generic_kernel_entry(n_features: int) -> float:
    """Return the cost of a kernel's value from scikit-learn's `pairwise_kernels`."""
    return 400.0 + n_features


#: Ratios: how much faster an entry is in float32, if fused and if BLAS computes it.
FUSED_SINGLE_SPEEDUP, DENSE_SINGLE_SPEEDUP = 3, 2
#: One value of a kernel that takes a Python call for each pair of samples.
PYTHON_KERNEL_ENTRY = 1e5
#: Gathering one entry of a diagonal block from the kernel cache.
CACHED_KERNEL_ENTRY = 64.0
#: A ratio: the dense entries that are subtracted in the time of one sparse entry.
SPARSE_DIFFERENCE_RATIO = 32

# Threads. `ThreadPool.share` counts work in dense entries, of `DENSE_ENTRY` each.

#: In dense entries: the work below which waking a thread costs more than it saves.
WORTH_SHARING = 2**19
#: The same for each thread's share of a compiled loop, which needs no turn at the GIL.
WORTH_SHARING_COMPILED = 2**16
#: The same for a pass over a design, between two of which a thread may fall asleep.
WORTH_SHARING_PASS = 2**18
#: In dense entries: the most work in one task, since Ctrl-C waits for a task to end.
LONGEST_TASK = 2**28
#: A tile of a Gram or kernel matrix that costs more is divided among threads.
TILE_WORTH_SHARING = 2**25
#: The most work in one task of a Gram matrix, again for the sake of Ctrl-C.
LONGEST_GRAM_TASK = 2**32
#: A ratio: the multiply-adds of a fused kernel that count as one dense entry.
FUSED_KERNEL_RATIO = 4

# Dask.

#: Sending tasks to a cluster and waiting for their results.
ROUND_TRIP = 2e8
#: Scheduling one task within a round trip.
DASK_TASK = 3e7
#: A ratio: how many times less those two cost on Dask's local scheduler.
LOCAL_SCHEDULER_SPEEDUP = 10
#: Sending one float64 from a worker to the client.
TRANSFERRED_ENTRY = 400.0
