"""The whole story at a small scale: mark, fit, release, leak and trace."""

from ramark_spark.jobs.demo.result import DemoResult, TracedLeak
from ramark_spark.jobs.demo.run import demo

__all__ = ["DemoResult", "TracedLeak", "demo"]
