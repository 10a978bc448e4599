"""This module decides which groupings are people, and refuses a table that has too few of them."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa

from ramark_spark.columns.people.blur import FEWEST_PEOPLE
from ramark_spark.columns.people.entities import Entity, Search
from ramark_spark.columns.people.headings import has_word, names_person, names_thing
from ramark_spark.columns.people.personal import PARTIAL
from ramark_spark.columns.recognise import role_option, some
from ramark_spark.errors import TableError

_STAFF = re.compile("doctor|physician|nurse|teacher|manager|staff|salesperson|rep|agent|by")


def find_entities(
    search: Search, keys: Mapping[str, pa.Array], kinds: Mapping[str, str], must_hide: bool
) -> tuple[list[Entity], Entity | None]:
    """The entities that have fixed columns, and the one whose members count as the table's people.

    `keys` are the columns that get made-up values, and `kinds` the kind of each personal one. If a model
    `must_hide` people, too few of them are an error.
    """
    parts = [name for name in keys if kinds.get(name) in PARTIAL]
    candidates = [[name] for name in keys if name not in parts and (name in kinds or not names_thing(name))]
    found = [
        entity
        for key in candidates + ([parts] if parts else [])
        if (entity := search.by_key(key, [keys[name] for name in key]))
        # A surname that recurs shows no person unless something else recurs with it.
        and (key is not parts or len(parts) > 1 or set(entity.fixed) - set(parts))
        and _is_crowd(entity, search, must_hide)
    ]
    if unkeyed := search.without_key({name for entity in found for name in entity.fixed}):
        found += [unkeyed] if _is_crowd(unkeyed, search, must_hide) else []

    # What is fixed for a customer is also fixed for each of their orders, and belongs to the customer.
    entities, taken = [], set[str]()
    for entity in sorted(found, key=lambda entity: entity.count):
        if fixed := [name for name in entity.fixed if name not in taken]:
            entities.append(replace(entity, fixed=fixed))
            taken.update(fixed)
    subjects = [
        entity
        for entity in found
        if not entity.has_id
        or any((name in kinds or names_person(name)) and not has_word(name, _STAFF) for name in entity.key)
    ]
    with_traits = [entity for entity in subjects if entity.fixed]
    return entities, max(with_traits or subjects or entities, key=lambda entity: entity.count, default=None)


def _is_crowd(entity: Entity, search: Search, must_hide: bool) -> bool:
    """Say whether there are enough people. A handful with more than one label of their own is an error."""
    if entity.count >= FEWEST_PEOPLE:
        return True
    if must_hide and (len(entity.fixed) > 1 or any(name in search.quantities for name in entity.fixed)):
        options = " ".join(role_option(name, "drop") for name in entity.fixed[:10])
        raise TableError(
            f"The rows belong to only {entity.count} people, told apart by {some(entity.key)}, and each "
            f"keeps the same {some(entity.fixed)}. Hiding them takes at least {FEWEST_PEOPLE} people. "
            f"Fit a table with more, or leave those columns out with {options}. If they describe no person, "
            "give them the role public instead."
        )
    return False
