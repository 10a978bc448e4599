"""This package finds the rules that a table keeps."""

from ramark_spark.rules.learning.dependences import learn_dependences
from ramark_spark.rules.learning.equations import learn_equations
from ramark_spark.rules.learning.evidence import RuleJudge
from ramark_spark.rules.learning.orders import learn_orders
from ramark_spark.rules.learning.patterns import learn_bands, learn_calendar, learn_nulls, learn_one_hot
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.source import Source


def learn_rules(source: Source) -> list[Rule]:
    """Find the rules that the source keeps. The same rows give the same rules every time."""
    if len(source.columns) < 2:
        return []
    evidence = RuleJudge(source)
    groups = list(learn_one_hot(evidence))
    grouped = {name for rule in groups for name in rule.tree.columns}
    equations = [*learn_calendar(evidence), *learn_equations(evidence, skip=grouped)]
    bands = list(learn_bands(evidence, skip={name for rule in equations for name in rule.tree.columns}))
    dependences = learn_dependences(evidence, groups + equations + bands)
    orders = learn_orders(evidence, groups + equations + dependences + bands)
    return [*groups, *equations, *bands, *dependences, *orders, *learn_nulls(evidence)]
