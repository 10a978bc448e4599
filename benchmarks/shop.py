"""An invented shop: customers, their orders, the orders' lines, and the products that those name."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

Tables = dict[str, pa.Table]

LINKS = [
    "orders.customer_id=customers.customer_id",
    "lines.order_id=orders.order_id",
    "lines.product_id=products.product_id",
]
KEYS = ("customer_id", "order_id", "line_id", "product_id")


def shop(customers: int, seed: int, products: int = 400) -> Tables:
    random = np.random.default_rng(seed)
    wealth, prices = random.normal(size=customers), np.exp(random.normal(3, 0.9, products)).round(2)
    buyers = np.repeat(np.arange(customers), 1 + random.poisson(np.exp(0.3 + 0.4 * wealth)))
    orders = np.repeat(np.arange(len(buyers)), 1 + random.poisson(1.5, len(buyers)))
    bought, quantities = random.integers(products, size=len(orders)), 1 + random.poisson(1, len(orders))
    discounts = random.choice([0, 0.05, 0.1, 0.2], len(orders), p=[0.5, 0.2, 0.2, 0.1])
    amounts = (prices[bought] * quantities * (1 - discounts)).round(2)
    columns = {
        "customers": {
            "customer_id": 100_000 + np.arange(customers),
            "email": [f"shopper{number}@example.org" for number in range(customers)],
            "segment": random.choice(["home", "office", "school", "trade"], customers),
            "credit_limit": np.exp(8 + 0.5 * wealth + random.normal(0, 0.2, customers)).round(-1),
            "loyalty_points": random.poisson(np.exp(5 + 0.6 * wealth)),
            "tenure_months": random.integers(1, 120, customers),
        },
        "orders": {
            "order_id": 2_000_000 + np.arange(len(buyers)),
            "customer_id": 100_000 + buyers,
            "placed": np.datetime64("2025-01-01") + random.integers(365, size=len(buyers)),
            "channel": random.choice(["web", "app", "store"], len(buyers), p=[0.5, 0.3, 0.2]),
            "shipping": random.gamma(3, 2, len(buyers)).round(2),
            "total": np.bincount(orders, amounts).round(2),
        },
        "lines": {
            "line_id": 30_000_000 + np.arange(len(orders)),
            "order_id": 2_000_000 + orders,
            "product_id": 7000 + bought,
            "quantity": quantities,
            "discount": discounts,
            "amount": amounts,
            "packing_seconds": random.gamma(4, 10 + 5 * quantities).round(),
        },
        "products": {
            "product_id": 7000 + np.arange(products),
            "department": random.choice(["garden", "kitchen", "office", "toys"], products),
            "list_price": prices,
        },
    }
    return {name: pa.table(own) for name, own in columns.items()}


def _ends(link: str) -> list[tuple[str, list[str]]]:
    return [(table, names.split(",")) for table, names in (end.split(".") for end in link.split("="))]


def _keys(tables: Mapping[str, pa.Table], table: str, names: list[str]) -> list[tuple[object, ...]]:
    return list(zip(*(tables[table][name].to_pylist() for name in names), strict=True))


def damage(
    source: Mapping[str, pa.Table], copy: Mapping[str, pa.Table], links: Sequence[str]
) -> tuple[int, int]:
    """Count the copy's new orphans, and the children that are missing where a parent's table lost rows."""
    orphans = broken = 0
    for child, parent in map(_ends, links):
        before, after = set(_keys(source, *parent)), set(_keys(copy, *parent))
        named = _keys(copy, *child)
        orphans += sum(key in before and key not in after for key in named)
        if after != before:
            broken += sum(key in after for key in _keys(source, *child)) - sum(key in after for key in named)
    return orphans, broken


def joined(tables: Mapping[str, pa.Table], links: Sequence[str]) -> pa.Table:
    """Join parents to the first link's child. A name that both have gets the parent's name after it."""
    rows = tables[_ends(links[0])[0][0]]
    for (_, columns), (parent, key) in map(_ends, links):
        rows = rows.join(tables[parent], columns, key, "inner", right_suffix=f"_{parent}", use_threads=False)
    return rows


def with_customers(tables: Tables, is_kept: np.ndarray) -> Tables:
    """Keep the flagged customers, with their orders and lines."""
    customers = tables["customers"].filter(is_kept)
    orders = tables["orders"].filter(pc.is_in(tables["orders"]["customer_id"], customers["customer_id"]))
    lines = tables["lines"].filter(pc.is_in(tables["lines"]["order_id"], orders["order_id"]))
    return tables | {"customers": customers, "orders": orders, "lines": lines}
