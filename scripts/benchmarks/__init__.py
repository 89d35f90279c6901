"""Benchmarks: one module per topic, run by `scripts/benchmark`.

A topic is any module of this package with functions named `measure_*`. Each takes a `Bench` and
yields `Row`s and `Figure`s. The first line of the module's docstring is the topic's title, and the
rest introduces its table. `PAGE = "papers"` sends it to docs/papers.md, not docs/benchmarks.md.
"""

import os

# Set before numpy loads. Times are ratios to a unit that is defined on one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
