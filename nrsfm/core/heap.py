"""Keeping the memory of a solver's temporary arrays from step to step."""

import numpy as np


def keep_temporaries() -> None:
    """Free one large block, untouched, which raises the size up to which glibc keeps freed memory.

    Otherwise each step's few megabytes go back to the system, and the page faults that fetch them
    again take a quarter of the time. Under other allocators this does nothing.
    """
    np.empty(2**24, np.uint8)
