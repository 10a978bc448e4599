"""One owner's keys as a file, with which `detect` needs no registry."""

import json
import os
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from ramark_spark.errors import RamarkError, RegistryError, raised_as
from ramark_spark.jobs.trace.candidates import candidates, catalogue
from ramark_spark.profile import container
from ramark_spark.profile.keys import Keys
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_overlap
from ramark_spark.registry.reading import some
from ramark_spark.schemes import SCHEMES, scheme_labelled
from ramark_spark.schemes.sinusoid.paper.algorithm1 import SinusoidKey
from ramark_spark.tables import storage
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tracing.candidate import Candidate, Heir, KeySet

KEY_FORMAT_VERSION = 3
_LARGEST_KEY_FILE = 2**31


@dataclass(frozen=True)
class ExportedKey:
    owner: str
    candidates: list[Candidate]
    forgotten: Sequence[tuple[str, Collection[str]]] = ()
    """These are the forgotten data sets that the owner was given, as a `Catalogue` has them."""


def export_key(
    owner: str,
    registry: storage.Location | Registry,
    out: storage.Location,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    secret: str | bytes | None = None,
    spark: Any = None,
) -> str:
    """Write one owner's keys, with the references that `detect` needs, to a private file.

    The file covers the data sets that the owner was given, under the secrets so far. It tells nothing of
    other owners' keys. Its holder can remove or forge this owner's mark. It is not encrypted, and the
    reference of a table that `mark` copied describes real rows, some of which the owner was not given.

    Returns:
        The file's name.

    Raises:
        OutputExistsError: `out` is already there.
        RegistryError: the registry is missing or damaged, or the owner is unknown or has no release.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.owners.export_key("acme", "registry", "partner.key")
        '...partner.key'
    """
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    refuse_overlap(out, opened.name, spark)
    owner = opened.resolve_owner(owner, allow_retired=True)
    releases = opened.ledger(owner=owner).to_pylist()
    received = {release["dataset"] for release in releases}
    if not received:
        raise RegistryError(
            f"{owner!r} has no release in {opened.name}, and so no key. Release a table first."
        )
    datasets: list[dict[str, Any]] = []
    arrays: container.Arrays = {}
    others = catalogue(opened, [owner])
    for candidate in candidates(opened, [owner]):
        if candidate.id in received:
            fields, own = candidate.profile.to_state()
            own |= {f"key.{place}": each.keys.fetch([0]) for place, each in enumerate(candidate.key_sets)}
            key_sets = [
                {"scheme": each.scheme.label, "weakest": each.weakest, "spared": sorted(each.spared)}
                for each in candidate.key_sets
            ]
            arrays |= container.prefixed(candidate.id, own)
            heirs = [asdict(heir) for heir in candidate.heirs if heir.owner == owner]
            unseen = any(c.gives_source_rows for c in others.alike(candidate.profile) if c.id not in received)
            unseen = unseen or bool(others.forgotten_among(candidate.profile.names))
            known = {"id": candidate.id, "name": candidate.name, "profile": fields, "series": key_sets}
            datasets.append(known | {"heirs": heirs, "has_unseen_relatives": unseen})
    opened.require_whole()  # A key that lacked a data set would clear its leaks.
    if not datasets:
        raise RegistryError(
            f"{opened.name} has lost or forgotten every data set that {owner!r} was given, so there "
            "is no key."
        )
    erased = {
        d.id: (d.name, d.forgotten.marked) for d in opened.datasets() if d.forgotten and d.id in received
    }
    contents = {"owner": owner, "datasets": datasets, "forgotten": list(erased.values())}
    data = container.pack("key", KEY_FORMAT_VERSION, contents, arrays)
    storage.write_bytes(out, data, storage_options, overwrite=overwrite, private=True)
    held = (each for each in releases if each["dataset"] not in erased)
    if real := sorted({each["dataset_name"] for each in held if each["scheme"] not in SCHEMES}):
        notice(
            f"{storage.display(out)} is not encrypted, and describes real rows of {some(real)}, with rows or "
            f"values that {owner} was not given. Guard it as you do the source, and give it to no recipient."
        )
    return storage.display(out)


def load_key(
    key: storage.Location | SinusoidKey, storage_options: StorageOptions
) -> ExportedKey | SinusoidKey:
    if isinstance(key, SinusoidKey):
        return key
    if not isinstance(key, str | os.PathLike):
        raise RamarkError(f"a key is a SinusoidKey or the path of a key file, not a {type(key).__name__}")
    name = storage.display(key)
    with raised_as(RamarkError):
        data = storage.read_bytes(key, storage_options, what="key file", limit=_LARGEST_KEY_FILE)
    if len(data) < 2**20 and data[8:10] != b'{"':  # where a safetensors header starts
        return _hand_made(data, name)
    fields, arrays, _ = container.unpack(data, "key", KEY_FORMAT_VERSION, name)
    found = []
    for dataset in fields["datasets"]:
        own = container.section(dataset["id"], arrays)
        keys = container.section("key", own)
        if fields["version"] == 1:  # one key for each scheme, under the scheme's name
            listed: dict[str, Any] = {name: {"scheme": name} for name in keys}
        else:
            listed = {str(place): each for place, each in enumerate(dataset["series"])}
        key_sets = [
            KeySet(
                scheme_labelled(each["scheme"]),
                Keys.given(keys[tensor]),
                (0,),
                each.get("weakest"),
                each.get("spared", ()),
            )
            for tensor, each in listed.items()
        ]
        profile = Profile.from_state(dataset["profile"], own)
        lineage = (
            [Heir(**heir) for heir in dataset.get("heirs", ())],
            bool(dataset.get("has_unseen_relatives")),
        )
        found.append(Candidate(dataset["id"], dataset["name"], profile, key_sets, *lineage))
    return ExportedKey(fields["owner"], found, fields.get("forgotten", ()))


def _hand_made(data: bytes, name: str) -> SinusoidKey:
    wanted = list(SinusoidKey.__dataclass_fields__)
    try:
        fields = json.loads(data)
        values = [fields[field_name] for field_name in wanted]
    except (ValueError, KeyError, TypeError):
        raise RamarkError(
            f"{name} is not a key file, or is truncated: expected one from `ramark owners export-key`, "
            f"or a JSON object with {', '.join(wanted)}"
        ) from None
    return SinusoidKey(*values)
