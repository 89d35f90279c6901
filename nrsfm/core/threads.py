"""How many cores a run may use, and keeping BLAS to one of them.

BLAS threads slow small problems down, and make results depend on the core count. Long runs use
more cores by solving chunks side by side, and `batch` by processes.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Each BLAS reads its variable once, as it loads. The last is that of Accelerate, on macOS.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_loaded_with_one_thread = False


def cores() -> int:
    """The cores that this process may use, which under SLURM are fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def load_blas_with_one_thread() -> None:
    """For a process of our own, before it imports numpy. A user's own variables are kept."""
    global _loaded_with_one_thread
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    _loaded_with_one_thread = "numpy" not in sys.modules and all(
        os.environ[name] == value for name, value in ONE_THREAD.items()
    )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit numpy's and SciPy's BLAS within a caller's process, and restore them afterwards."""
    with ExitStack() as limits:
        if not _loaded_with_one_thread:
            # SciPy has a BLAS of its own, and threadpoolctl sees only those that are loaded.
            import scipy.linalg  # noqa: F401
            from threadpoolctl import threadpool_limits

            limits.enter_context(threadpool_limits(limits=1, user_api="blas"))
        yield
