"""The data sets of a table that follows: the one that it continues or starts, and any earlier ones."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from ramark_spark.jobs.admin.forget import kept_of
from ramark_spark.jobs.linking.follower import Followed, Source, continued, passed_over, started
from ramark_spark.jobs.linking.stored import Follower, Leader
from ramark_spark.jobs.trace.candidates import check_datasets, keep_outlines
from ramark_spark.printable import listed
from ramark_spark.progress import notice
from ramark_spark.registry import Dataset, Registry
from ramark_spark.registry.rewriting.erasure import erase, erase_outline


@dataclass(frozen=True, repr=False)
class Datasets:
    id: str
    """The table is delivered as this data set, if it is `followed` by that id."""
    followed: Mapping[str, Followed]
    """This is what each data set is to hold, by id. One that is left out is to be forgotten."""
    earlier: Mapping[str, Dataset]
    """These are the table's data sets before the job, forgotten ones too."""
    protected: Mapping[str, list[str]]
    """By id: the columns that a data set stores, and must no longer."""

    @classmethod
    def of(
        cls,
        registry: Registry,
        id_of: Callable[..., str],
        known: Mapping[str, Dataset],
        table: tuple[str, str],
        source: Source,
        leader: Leader,
        delivered: Collection[str],
    ) -> "Datasets":
        """Plan them, and write nothing.

        The `table` has its own name and one for its data set. `id_of` derives an id from labels, and the
        targets have all had copies of the data sets `delivered`.
        """
        id_, earlier, stored, protected = id_of(leader.id, table[0]), {}, {}, {}
        while dataset := known.get(id_):
            earlier[id_] = dataset
            if not dataset.forgotten:
                recipients = sorted({owner for group in dataset.groups for owner in group.recipients})
                follower = Follower.from_bytes(registry.profile_bytes(id_), recipients)
                names = (*follower.profile.names, follower.profile.key_column)
                protected[id_] = [name for name in source.protected if name in names]
                if rest := follower.without(source.protected):
                    stored[id_] = rest
            id_ = id_of(id_)
        suited = {
            i: source.columns_of(own.profile) for i, own in stored.items() if source.can_continue(own.profile)
        }
        if suited:
            id_ = max(suited, key=lambda each: (each in delivered, len(suited[each])))
            source = replace(source, is_namesake=known[id_].name == table[1], replaces=id_ in delivered)
        followed = {each: passed_over(own, leader) for each, own in stored.items() if each != id_}
        if own := continued(source, leader, stored[id_]) if suited else started(source, leader):
            followed[id_] = own
        if stored and not suited:
            notice(
                f"{table[0]} lacks half of the marked columns of its data set, so it does not continue that. "
                "The earlier rows stay in the registry for as long as their units do."
            )
        return cls(id_, followed, earlier, protected)

    def store(self, registry: Registry, *, is_entered: bool) -> None:
        """Bring the earlier data sets up to date. The table's own is left out if it `is_entered` next."""
        for id_, protected in self.protected.items():
            dataset = self.earlier[id_]
            if id_ not in self.followed:
                check_datasets(registry)
                registry.require_whole()  # The old files that go may be what a repair would need.
                erase(registry.tables, {id_: kept_of(registry, dataset)})
                notice(
                    f"The data set {dataset.name} stored {listed(protected)}, and has too few other columns "
                    "to go on, so it is forgotten. Its copies are now traced only by their parents' keys."
                )
                continue
            if protected:
                erase_outline(registry.tables, id_)
                notice(f"The data set {dataset.name} no longer stores {listed(protected)}.")
            if id_ != self.id or not is_entered:
                registry.revise(id_, dataset.name, self.followed[id_].follower.to_bytes(), dataset.revision)
        if any(self.protected.values()) and not is_entered:
            keep_outlines(registry)
