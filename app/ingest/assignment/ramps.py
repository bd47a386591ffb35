"""Entry cohorts, for an experiment whose arms' shares changed while units were entering."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, Notice, counted, quote, quote_all, spec_field
from app.ingest.assignment.entries import HOUR, Entries, first_exposures
from app.ingest.cells.times import write_time
from app.ingest.columns.roster import Roster
from app.limits import MAX_COHORTS, MAX_STRATA
from app.stats.arrays import Array
from app.stats.checks.change_points import Arrivals, change_points
from app.storage.arrow import Column, stable_hash
from app.text import fold

COHORT_KEY = "cohort"  # of the column in the shards


@dataclass(frozen=True)
class Ramp:
    starts: Array  # each cohort's first hour
    arms: list[str]  # the control first
    counts: Array  # by cohort and arm
    coarse: bool  # the shares still vary within a cohort
    clusters: Array | None = None  # hashes, in order
    cluster_hours: Array | None = None

    @property
    def labels(self) -> list[str]:
        return [f"from {write_time(int(hour) * HOUR)[:16]}" for hour in self.starts]

    @property
    def comparable(self) -> bool:
        """Tell whether any cohort has both the control and another arm."""
        return bool(self.counts[self.counts[:, 0] > 0, 1:].any())

    def cohorts(self, roster: Roster) -> Column:
        """Return each unit's label."""
        if self.clusters is None or self.cluster_hours is None or roster.clusters is None:
            hours = first_exposures(roster) // HOUR
        else:
            hours = self.cluster_hours[np.searchsorted(self.clusters, roster.clusters)]
        return pa.array(self.labels).take(np.searchsorted(self.starts, hours, side="right") - 1)


def find_ramp(entries: Entries, arms: dict[str, str]) -> Ramp | None:
    """`arms` has labels by key, the control first."""
    room = min(MAX_COHORTS, MAX_STRATA // max(entries.combinations, 1))
    if not room or not len(entries.columns["hour"]):
        return None  # too many strata, or no units: the summary refuses both
    order = np.argsort(entries.columns["hour"])
    rows = {name: values[order] for name, values in entries.columns.items()}
    hours, time = np.unique(rows["hour"], return_inverse=True)
    hashes = stable_hash(pa.array(list(arms)))
    arm = np.argsort(hashes)[np.searchsorted(np.sort(hashes), rows["arm"])]
    stratum = np.unique(rows["stratum"], return_inverse=True)[1]
    starts, coarse = change_points(Arrivals(time, stratum, arm, rows["count"]), room)
    if len(starts) == 1 and coarse:
        raise InvalidError(
            "too_many_strata",
            f"The arms' shares changed while units were entering, so effects must be taken within entry cohorts. "
            f"With the {entries.combinations} strata of {quote_all(entries.levels)}, that would pass the limit of "
            f"{MAX_STRATA} combinations. Use fewer {spec_field('strata')}.",
        )
    if len(starts) == 1:
        return None
    counts = np.zeros((len(starts), len(arms)), int)
    np.add.at(counts, (np.searchsorted(starts, time, side="right") - 1, arm), rows["count"])
    if "cluster" not in rows:
        return Ramp(hours[starts], list(arms.values()), counts, coarse)
    order = np.argsort(rows["cluster"])
    return Ramp(hours[starts], list(arms.values()), counts, coarse, rows["cluster"][order], rows["hour"][order])


def cohort_name(taken: list[str]) -> str:
    names = ["entry_cohort", *(f"entry_cohort_{number}" for number in range(2, len(taken) + 2))]
    return next(name for name in names if name not in map(fold, taken))


def ramp_notice(ramp: Ramp, name: str) -> Notice:
    noun = "unit" if ramp.clusters is None else "cluster"
    cohorts = "; ".join(
        f"{label}, {' / '.join(f'{100 * share:.3g}%' for share in own / own.sum())} of {counted(own.sum(), noun)}"
        for label, own in zip(ramp.labels, ramp.counts, strict=True)
    )
    shares = f"The shares of {' / '.join(map(quote, ramp.arms))} differ by time of entry (UTC): {cohorts}."
    if not ramp.comparable:
        # Lists that were logged one arm after the other look like this, and cohorts would leave nothing to compare.
        return Notice(
            "arms_entered_apart",
            f"{shares} No other arm entered together with the control, so the arms are compared across those "
            "times. Unless they were drawn at random from one list, the effects include how the entrants differ.",
        )
    coarse = (
        " The shares vary within cohorts too, but no more cohorts fit, so some bias may remain." if ramp.coarse else ""
    )
    return Notice(
        "ramped_allocation",
        f"{shares} Effects are taken within these cohorts ({quote(name)}).{coarse} If no ramp was planned, units were "
        "lost or logged late in some arm, which cohorts cannot repair.",
    )
