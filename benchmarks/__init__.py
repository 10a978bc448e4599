"""Measurements of the product; docs/benchmarks.md says how to repeat them. None of this is in the wheel."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
