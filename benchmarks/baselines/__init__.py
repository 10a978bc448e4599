"""The seven watermarks that the RaMark paper compares with, each able to score 100,000 keys at once."""

from benchmarks.baselines.b2mark import B2Mark
from benchmarks.baselines.base import Baseline, Provider
from benchmarks.baselines.muse import Muse
from benchmarks.baselines.pkf import Pkf
from benchmarks.baselines.s2r2w import S2r2w
from benchmarks.baselines.tabularmark import TabularMark
from benchmarks.baselines.tabwak import TabWak
from benchmarks.baselines.wgtd import Wgtd

__all__ = ["BASELINES", "Baseline", "Provider"]

BASELINES: dict[str, type[Baseline]] = {
    method.title.lower(): method for method in (S2r2w, TabularMark, Wgtd, Pkf, TabWak, Muse, B2Mark)
}
