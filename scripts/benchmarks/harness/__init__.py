"""What topics measure with, and report with."""

from benchmarks.harness.bench import ROOT, Bench, clock
from benchmarks.harness.rows import Figure, Row, Skip

__all__ = ["ROOT", "Bench", "Figure", "Row", "Skip", "clock"]
