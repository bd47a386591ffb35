"""Matches ids that were respelled on their way, such as `307.0`, `000307` and `AC24`."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.errors import Notice
from app.ingest.columns.roster import Roster
from app.stats.arrays import Array
from app.storage.arrow import Column, stable_hash, to_numpy

# Among many ids that tell capitals apart, a few look alike by chance.
CHANCE_SHARE = 0.005
SAMPLED_IDS = 2_000_000
_WAYS = 'letter case, leading zeros, separators or a final ".0"'


def loosened(ids: Column) -> Column:
    """Return one spelling for all that tools make of an id."""
    ids = pc.ascii_lower(ids)
    marks = bytes(ids.buffers()[2] or b"")
    if b"." in marks or b"," in marks:
        ids = pc.replace_substring_regex(ids, r"^(\d+)[.,]00?$", r"\1")
        grouped = pc.match_substring_regex(ids, r"^\d{1,3}(,\d{3})+$")
        ids = pc.if_else(grouped, pc.replace_substring(ids, ",", ""), ids)
    if b"-" in marks:
        is_uuid = pc.is_in(pc.binary_length(ids), pa.array([36, 38], pa.int32()))
        ids = pc.if_else(is_uuid, pc.ascii_trim(pc.replace_substring(ids, "-", ""), "{}"), ids)
    return pc.ascii_lpad(pc.ascii_ltrim(ids, "0"), 1, "0")


@dataclass(frozen=True)
class IdSample:
    """The lowest hashes of loosened ids, so that spellings of one id meet though their partitions differ."""

    units: Array
    arms: Array  # of those units
    strangers: Array  # ids that have rows but no exposure
    highest: int  # none up to this was left out


def sample_ids(roster: Roster | None, strangers: Column | None, partitions: int) -> IdSample:
    units = arms = others = np.zeros(0, np.uint64)
    if roster is not None:
        units = stable_hash(loosened(roster.ids))
        arms = stable_hash(roster.arms.dictionary)[to_numpy(roster.arms.indices)]
    if strangers is not None:
        others = stable_hash(loosened(strangers))
    both, room = np.r_[units, others], SAMPLED_IDS // partitions
    highest = int(np.partition(both, room)[room]) if len(both) > room else 2**64 - 1
    return IdSample(units[units <= highest], arms[units <= highest], others[others <= highest], highest)


@dataclass(frozen=True)
class IdMatch:
    units: int
    twins: int  # units that another unit's id resembles
    twins_in_one_arm: int
    respelled: int  # units that a stranger's id resembles

    @property
    def calls_for_loosening(self) -> bool:
        return not self.twins and self.respelled > CHANCE_SHARE * self.units

    def loosening_notice(self) -> Notice:
        return Notice(
            "respelled_ids",
            f"The two files spell the ids of {self.respelled / self.units:.1%} of the units differently. They were "
            f"matched without regard to {_WAYS}.",
        )

    def suspicions(self) -> list[Notice]:
        # Different units would fall into different arms about as often as not.
        split = self.twins if self.twins_in_one_arm >= 0.9 * self.twins else 0
        lost = self.respelled if self.respelled > 4 * self.twins else 0
        if max(split, lost) <= CHANCE_SHARE * self.units:
            return []
        message = (
            f"The ids of {max(split, lost) / self.units:.1%} of the units differ from another id only in {_WAYS}, "
            "and were taken for different units. If they are the same, export the ids as text, spelled alike."
        )
        return [Notice("suspected_respelled_ids", message)]


def match_ids(samples: list[IdSample]) -> IdMatch:
    units, arms = np.concatenate([each.units for each in samples]), np.concatenate([each.arms for each in samples])
    order = np.argsort(units)[: np.count_nonzero(units <= min(each.highest for each in samples))]
    units, arms = units[order], arms[order]
    twins = units[1:] == units[:-1]
    respelled = np.isin(units, np.concatenate([each.strangers for each in samples]))
    return IdMatch(len(units), int(twins.sum()), int((twins & (arms[1:] == arms[:-1])).sum()), int(respelled.sum()))
