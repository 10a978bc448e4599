"""Invented tables, one for each kind of rule. Each has its rules, and a check in plain pandas."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa

from ramark_spark.columns import Encoding
from ramark_spark.rules import Rule, RuledEncoding
from ramark_spark.rules.sheet import RuleSheet

ROWS = 2000
START = pd.Timestamp("2021-03-01")


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def ruled(frame, *declared, **options):
    table = arrow(frame)
    return RuledEncoding.fit(table, Encoding.fit(table), declared, **options)


def texts(encoding):
    return {entry.rule.text for entry in encoding.rules}


def worst_rows(encoding, frame, rows=1024):
    """What a network that had learned no relation would give: every slot shuffled by itself."""
    random, (low, high, codes) = np.random.default_rng(5), encoding.encode(arrow(frame))
    ranks = random.permuted(low + (high - low) * random.random(low.shape), axis=0)[:rows]
    return encoding.decode(ranks, random.permuted(codes, axis=0)[:rows], first_row=0, seed=1, stream=2)


def days(random, most, least=0):
    return pd.to_timedelta(random.integers(least, most, ROWS), unit="D")


def deliveries(random):
    t = pd.DataFrame({"ordered": START + days(random, 900)})
    t["shipped"] = t.ordered + days(random, 4)
    t["delivered"] = (t.shipped + days(random, 9, 1)).mask(random.random(ROWS) < 0.2)
    rules = {"ordered <= shipped", "shipped < delivered"}
    return t, rules, lambda o: (o.ordered <= o.shipped) & ~(o.delivered <= o.shipped)


def dates_as_text(random):
    first = START + days(random, 900)
    t = pd.DataFrame(
        {"opened": first.strftime("%m/%d/%Y"), "shut": (first + days(random, 9, 1)).strftime("%m/%d/%Y")}
    )
    return t, {"opened < shut"}, lambda o: o.apply(pd.to_datetime, format="%m/%d/%Y").eval("opened < shut")


def candles(random):
    first = np.exp(random.normal(4, 0.5, ROWS))
    last = first * np.exp(random.normal(0, 0.01, ROWS))
    low, high = np.minimum(first, last) - random.random(ROWS), np.maximum(first, last) + random.random(ROWS)
    t = pd.DataFrame({"open": first, "high": high, "low": low, "close": last}).round(2)
    rules = {"low <= open", "low <= close", "open <= high", "close <= high"}
    return t, rules, lambda o: o.eval("low <= open <= high and low <= close <= high")


def part_payments(random):
    billed = random.lognormal(4, 1, ROWS).round(2)
    t = pd.DataFrame(
        {"billed": billed, "paid": (billed * random.random(ROWS) ** 0.5 * 1.3).clip(0, billed).round(2)}
    )
    return t, {"paid <= billed"}, lambda o: o.paid <= o.billed


def receipts(random):
    t = pd.DataFrame(
        {"total": 0.0, "goods": random.lognormal(4, 1, ROWS), "rebate": random.random(ROWS)}
    ).round(2)
    t["toll"] = np.where(random.random(ROWS) < 0.008, 5.75, 0)
    t["total"] = (t.goods + t.toll - t.rebate).round(2)
    return t, {"total = goods + toll - rebate"}, lambda o: o.eval("abs(total - goods - toll + rebate) < 1e-6")


def decimals(random):
    net, fee = random.integers(100, 90_000, ROWS), random.integers(1, 900, ROWS)
    columns = {"net": net, "fee": fee, "gross": net + fee}
    t = pd.DataFrame({name: [Decimal(int(c)).scaleb(-2) for c in cents] for name, cents in columns.items()})
    return t, {"gross = net + fee"}, lambda o: o.gross == o.net + o.fee


def order_lines(random):
    t = pd.DataFrame(
        {"price": random.lognormal(3, 1, ROWS).round(2) + 1, "units": random.integers(1, 40, ROWS)}
    )
    t["off"] = random.choice([0, 0.05, 0.2], ROWS)
    t["amount"] = (t.price * t.units * (1 - t.off)).round(2)
    rules = {"amount = price * units * (1 - off)"}
    return t, rules, lambda o: o.eval("abs(amount - price * units * (1 - off)) < 0.00501")


def ratios(random):
    t = pd.DataFrame(
        {"km": random.lognormal(3, 1, ROWS) + 1, "litres": random.lognormal(1, 0.4, ROWS)}
    ).round(1)
    t["economy"] = (t.km / t.litres).round(2)
    return t, {"economy = km / litres"}, lambda o: o.eval("abs(economy - km / litres) < 0.00501")


def nights(random):
    t = pd.DataFrame({"check_in": START + days(random, 900), "nights": random.integers(1, 30, ROWS)})
    t["check_out"] = t.check_in + pd.to_timedelta(t.nights, unit="D")
    rules = {"check_out = check_in + nights * 1 day", "check_in < check_out"}
    return t, rules, lambda o: (o.check_out - o.check_in).dt.days == o.nights


def timetable(random):
    due, late = random.integers(300, 1380, ROWS), random.integers(-10, 200, ROWS)
    gone = (due + late) % 1440
    t = pd.DataFrame(
        {"due_time": due // 60 * 100 + due % 60, "late": late, "gone_time": gone // 60 * 100 + gone % 60}
    )

    def check(o):
        minutes = o[["due_time", "gone_time"]] // 100 * 60 + o[["due_time", "gone_time"]] % 100
        return (minutes.gone_time - minutes.due_time - o.late) % 1440 == 0

    return t, {"gone_time = clock(due_time, late)"}, check


def calendar(random):
    t = pd.DataFrame({"at": START + pd.to_timedelta(random.integers(0, 6 * 10**7, ROWS), unit="s")})
    t["h"], t["dow"] = t["at"].dt.hour, t["at"].dt.day_of_week
    rules = {"h = hour(at)", "dow = weekday(at)"}
    return t, rules, lambda o: (o.h == o["at"].dt.hour) & (o.dow == o["at"].dt.day_of_week)


def hierarchy(random):
    shelf = random.integers(90, size=ROWS)
    t = pd.DataFrame({"shelf": shelf, "aisle": shelf % 15, "floor": shelf % 3}).astype(str)
    t = ("s" + t).astype("category")
    seen = set(t.itertuples(index=False))
    return t, {"shelf -> aisle", "aisle -> floor"}, lambda o: [r in seen for r in o.itertuples(index=False)]


def routes(random):
    a, b = random.integers(6, size=ROWS), random.integers(9, size=ROWS)
    t = pd.DataFrame({"depot": np.array(list("abcdef"))[a], "shop": np.array(list("ijklmnopq"))[b]})
    t["miles"] = random.integers(10, 900, (6, 9))[a, b]
    seen = set(t.itertuples(index=False))
    return t, {"depot, shop -> miles"}, lambda o: [r in seen for r in o.itertuples(index=False)]


def bands(random):
    t = pd.DataFrame({"load": random.normal(50, 20, ROWS).round(3)})
    t["band"] = np.select([t.load < 40, t.load < 70], ["low", "mid"], "top")
    rules = {
        "IF load < 40 THEN band = 'low'",
        "IF load >= 40 AND load < 70 THEN band = 'mid'",
        "IF load >= 70 THEN band = 'top'",
    }
    return t, rules, lambda o: o.band == np.select([o.load < 40, o.load < 70], ["low", "mid"], "top")


def one_hot(random):
    whole = pd.get_dummies(random.integers(4, size=ROWS), prefix="a")
    short = pd.get_dummies(random.integers(4, size=ROWS), prefix="b", drop_first=True, dtype=int)
    rules = {"a_0 + a_1 + a_2 + a_3 = 1", "b_1 + b_2 + b_3 <= 1"}
    return (
        whole.join(short),
        rules,
        lambda o: (o[list(whole)].sum(axis=1) == 1) & (o[list(short)].sum(axis=1) <= 1),
    )


def tickets(random):
    t = pd.DataFrame({"status": random.choice(["open", "done", "won't"], ROWS)})
    t["hours"], t["cost"], t["stars"] = random.normal(size=(3, ROWS))
    t.loc[t.status == "open", ["hours", "cost", "stars"]] = np.nan
    t.loc[random.random(ROWS) < 0.3, "stars"] = np.nan
    rules = {
        "(hours IS NULL) = (status IN ('open'))",
        "(cost IS NULL) = (hours IS NULL)",
        "IF hours IS NULL THEN stars IS NULL",
    }

    def check(o):
        is_open = o.status == "open"
        return (o.hours.isna() == is_open) & (o.cost.isna() == is_open) & ~(is_open & o.stars.notna())

    return t, rules, check


KINDS = [deliveries, dates_as_text, candles, part_payments, receipts, decimals, order_lines, ratios, nights]
KINDS += [timetable, calendar, hierarchy, routes, bands, one_hot, tickets]


def broken_rows(rule, table):
    """Which rows of any table break a rule."""
    sheet = RuleSheet(table)
    return Rule.parse(rule, sheet).broken(sheet)
