"""Every copy of a data set among a suspect's columns. A join may hold more than one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ramark_spark.profile.profile import Profile
from ramark_spark.results import Pairing
from ramark_spark.tracing.matching.codes import Decoding, decode
from ramark_spark.tracing.matching.content import Proposal, propose
from ramark_spark.tracing.matching.dependencies import CLOSE, HOLLOW, LOOSE, Resemblance, tolerance
from ramark_spark.tracing.matching.marginals import gaps
from ramark_spark.tracing.matching.merges import with_merges
from ramark_spark.tracing.matching.names import sides
from ramark_spark.tracing.sample import Aligned, Sample

MOST_COPIES = 8
_FEWEST_IN_A_COPY = 3

_Chosen = dict[int, tuple[str, str]]
"""This maps a data set's column to the suspect's column and the `Pairing.by`."""


@dataclass(frozen=True)
class Matching:
    decoding: Decoding
    chosen: _Chosen
    merged: list[int]
    """The data set's columns in which categories were made one."""

    @classmethod
    def of(cls, sample: Sample, profile: Profile, chosen: _Chosen) -> "Matching":
        read = {j: c for j in sorted(chosen) if (c := sample.read(chosen[j][0], profile.columns[j]))}
        aligned = Aligned(profile, list(read), list(read.values()))
        decoding = decode(sample, aligned) if len(read) >= 2 else Decoding(aligned, [], [])
        aligned, merged = with_merges(decoding.aligned) if read else (aligned, [])
        return cls(replace(decoding, aligned=aligned), {j: chosen[j] for j in read}, merged)

    @property
    def aligned(self) -> Aligned:
        return self.decoding.aligned

    @property
    def pairings(self) -> list[Pairing]:
        return [Pairing(name, self.aligned.profile.names[j], by) for j, (name, by) in self.chosen.items()]

    @cached_property
    def resemblance(self) -> Resemblance:
        return Resemblance.of(self.aligned) if len(self.chosen) >= 2 else Resemblance(0, 0, 0, 0)

    @property
    def is_hollow(self) -> bool:
        """Say if the dependencies are gone. Guessed codes need more agreement, being chosen for it."""
        own = self.resemblance
        return own.is_telling and own.agreement < HOLLOW * (2 if self.doubt else 1) * own.size

    @property
    def edits(self) -> list[str]:
        edited = {"recoded": self.decoding.recoded, "merged": self.merged}
        return [f"categories {how} in {self._names(places)}" for how, places in edited.items() if places]

    @property
    def doubt(self) -> str | None:
        guessed = self.decoding.unsure
        if self.resemblance.is_telling and self.resemblance.unexplained > LOOSE:
            guessed = self.decoding.recoded
        if 5 * len(guessed) <= len(self.chosen):
            return None
        return (
            f"the categories of {self._names(guessed)} are codes whose meaning could only be guessed; "
            "put the original labels back and trace the table again"
        )

    def has(self, how: str) -> bool:
        """Whether some column was paired in this way, which is a `Pairing.by`."""
        return any(by == how for _, by in self.chosen.values())

    def is_explained_by(self, other: "Matching") -> bool:
        """Whether these are a few common names, such as age and sex, in another data set's table."""
        own, theirs = ({name for name, _ in each.chosen.values()} for each in (self, other))
        is_few = 2 * len(own) < min(len(self.aligned.profile.columns), len(theirs))
        return is_few and own <= theirs and not self.has("given") and other.resemblance.unexplained < CLOSE

    def _names(self, places: list[int]) -> str:
        return ", ".join(self.aligned.profile.names[j] for j in places)


def matchings(sample: Sample, profile: Profile, given: Mapping[str, str] | None = None) -> list[Matching]:
    """The likeliest matching, then the likeliest among the columns that it left, and so on.

    `given` maps the suspect's names to the data set's. There is one more matching than MOST_COPIES if the
    search was cut short.
    """
    found: list[Matching] = []
    free, fewest = sample.table.column_names, 2
    while len(free) >= fewest and len(found) <= MOST_COPIES:
        matching = _best(sample, profile, {} if found else given or {}, free)
        if len(matching.chosen) < fewest:
            break
        if found and _is_lookalike(matching, found[0]):
            break
        if not (found and _is_leftover(matching)) and not any(_is_repeat(matching, m) for m in found):
            found.append(matching)
        free = _without(sample, free, [name for name, _ in matching.chosen.values()])
        free = [name for name in free if name not in (given or {})]
        fewest = min(_FEWEST_IN_A_COPY, len(profile.columns))
    return [matching for matching in found if not matching.is_hollow] or found[:1]


def _without(sample: Sample, names: list[str], used: list[str]) -> list[str]:
    """Drop the used columns. A column made from one-hot columns goes with any of them, and they with it."""
    groups = {sample.group_of.get(name, name) for name in used}
    members = {member for name in used for member in sample.groups.get(name, ())}
    gone = {*used, *groups, *members}
    return [name for name in names if name not in gone]


def _is_lookalike(matching: Matching, first: Matching) -> bool:
    """Whether these are a wide table's other columns, shaped like the named ones but not tied as they are."""
    return first.has("name") and not matching.has("name") and matching.resemblance.unexplained > LOOSE


def _is_leftover(matching: Matching) -> bool:
    """Whether a few columns merely look like the data set's, with no dependencies to tie them to it."""
    is_few = 4 * len(matching.chosen) < 3 * len(matching.aligned.profile.columns)
    resemblance = matching.resemblance
    return is_few and (resemblance.gain < 0 if matching.has("name") else resemblance.unexplained > LOOSE)


def _is_repeat(matching: Matching, earlier: Matching) -> bool:
    """Whether these are the same rows again, as when codes or scaled values stand beside the originals."""
    if not set(matching.chosen) <= set(earlier.chosen):
        return False
    for j, column in zip(matching.aligned.kept, matching.aligned.columns, strict=True):
        other = earlier.aligned.columns[earlier.aligned.kept.index(j)]
        own, theirs = (c.cells.cosines(1)[c.glimpse, 0] for c in (column, other))
        if abs(own @ theirs) < 0.99 * np.linalg.norm(own) * np.linalg.norm(theirs):
            return False
    return True


def _best(sample: Sample, profile: Profile, given: Mapping[str, str], names: list[str]) -> Matching:
    place = {name: j for j, name in enumerate(profile.names)}
    told = {place[original]: (name, "given") for name, original in given.items() if original in place}
    free = [name for name in names if name not in given]
    trials = []
    originals = {j: column for j, column in enumerate(profile.columns) if j not in told}
    for side in sides(free, originals, sample.group_of) or [{}]:
        named = {j: name for j, name in side.items() if sample.read(name, profile.columns[j])}
        trusted = {} if _is_shuffled(sample, profile, side) else named
        chosen = told | {j: (name, "name") for j, name in trusted.items()}
        trials.append((Matching.of(sample, profile, chosen), named))
    by_name, named = trials[0] if len(trials) == 1 else max(trials, key=lambda t: t[0].resemblance.gain)

    return _completed(sample, profile, by_name, named, free)


def _completed(
    sample: Sample, profile: Profile, by_name: Matching, named: dict[int, str], names: list[str]
) -> Matching:
    """Fill by content the places that names left open."""
    fixed = {j: name for j, (name, _) in by_name.chosen.items()}
    if not (free := _without(sample, names, list(fixed.values()))):
        return by_name
    if not by_name.resemblance.is_hollow:  # a namesake may come from the other side of a join
        strangers = [j for j in by_name.resemblance.strangers if by_name.chosen[j][1] == "name"]
        fixed = {j: name for j, name in fixed.items() if j not in strangers}
    if len(fixed) == len(profile.columns) or len(fixed) + len(free) < 2:
        return by_name
    if not (proposed := propose(sample, profile, fixed, free)):
        return by_name
    whole = Matching.of(sample, profile, by_name.chosen | {j: (p.name, "") for j, p in proposed.items()})
    width = len(fixed) + sum(name not in sample.group_of for name in free)
    if len(fixed) < 2 and not _is_related(whole, proposed, width):
        return by_name

    # A weak column needs less evidence where all the others fit, and it is about the only one left.
    placed = {j: name for j, (name, _) in whole.chosen.items()}
    left = _without(sample, free, list(placed.values()))
    spare = [name for name in left if name not in sample.group_of]
    if 0 < len(spare) <= len(profile.columns) - len(placed) and whole.resemblance.unexplained < CLOSE:
        proposed |= (weak := propose(sample, profile, placed, spare, prior=5.0))
        if weak:
            whole = Matching.of(sample, profile, whole.chosen | {j: (p.name, "") for j, p in weak.items()})

    unexplained, chosen = whole.resemblance.unexplained, dict(by_name.chosen)
    for j, proposal in proposed.items():
        is_sure = unexplained < CLOSE or proposal.is_plain
        if is_sure or unexplained < LOOSE or proposal.is_likely:
            by = "name" if named.get(j) == proposal.name else "content" if is_sure else "guess"
            chosen[j] = proposal.name, by
    if all(chosen.get(j, ("", ""))[0] == name for j, (name, _) in whole.chosen.items()):
        return replace(whole, chosen=dict(sorted(chosen.items())))
    return Matching.of(sample, profile, chosen)


def _is_related(matching: Matching, proposed: dict[int, Proposal], width: int) -> bool:
    """Whether content ties the table, of `width` columns, to the data set."""
    paired, wanted = len(matching.chosen), len(matching.aligned.profile.columns)
    named = paired - len(proposed)
    if named + sum(p.is_plain for p in proposed.values()) >= 2:
        return True
    if named + sum(p.is_likely for p in proposed.values()) >= max(3, paired / 2):
        return True
    return matching.resemblance.unexplained < tolerance(paired, wanted, width)


def _is_shuffled(sample: Sample, profile: Profile, named: dict[int, str]) -> bool:
    """Whether columns are unlike their namesakes and just like other columns: the header was shuffled."""
    alike = 0.02 + 1.5 / np.sqrt(sample.table.num_rows)

    def is_unlike(name: str, j: int) -> bool:
        column = sample.read(name, profile.columns[j])
        return column is None or bool(column.codes) or gaps(profile.columns[j], column)[0] > 0.1 + alike

    def could_be(name: str, j: int) -> bool:
        """Say if a column fits an original. One of few values has few edges, so its values must match too."""
        column, original = sample.read(name, profile.columns[j]), profile.columns[j]
        if column is None or column.codes or gaps(original, column)[0] >= alike:
            return False
        if len(column.cells.mass) >= 8:
            return True
        return bool(
            np.isclose(np.unique(column.ordered)[:, None], original.quantiles, 0.01).any(axis=1).all()
        )

    unlike = {j for j, name in named.items() if is_unlike(name, j)}
    open_places = unlike | (set(range(len(profile.columns))) - set(named))
    # Once some have moved, those that look right may have changed places with their likes.
    return sum(any(could_be(named[j], other) for other in open_places - {j}) for j in unlike) >= 2
