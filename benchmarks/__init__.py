"""Measurements of the product, outside the wheel. docs/results/benchmarks.md says how to repeat them."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
