"""The strata that a spec names: each unit's stratum in the survey, and the limits on them."""

import math

import numpy as np
import pyarrow as pa

from app.errors import InvalidError, quote, quote_all, spec_field
from app.ingest.columns.roster import folded
from app.limits import MAX_LEVELS, MAX_STRATA
from app.stats.arrays import Array
from app.storage.arrow import Column, mix, stable_hash, to_numpy
from app.storage.manifest import CovariateInfo
from app.text import fold


def level_hashes(values: Column) -> Array:
    """Hash each level, alike in every partition. Blank is a level too."""
    if pa.types.is_string(values.type):
        codes, labels = folded(values)
        return stable_hash(pa.array([*labels, ""]))[codes]
    numbers = to_numpy(values)
    return mix(np.where(np.isnan(numbers), np.inf, numbers + 0.0).view(np.uint64))


def varying_stratum(name: str) -> InvalidError:
    return InvalidError(
        "varying_stratum",
        f"The stratum {quote(name)} varies within a unit. Give each unit the value that it had when it was "
        f"randomised, or take the column out of {spec_field('strata')}.",
    )


def checked_strata(named: list[str], covariates: dict[str, CovariateInfo]) -> list[str]:
    """Return the strata as the file spells them."""
    spelled = {fold(name): name for name in covariates}
    sizes = {}
    for name in (spelled[fold(each)] for each in named):
        info = covariates[name]
        if info.levels is None:
            raise InvalidError(
                "too_many_strata",
                f"The stratum {quote(name)} has over {MAX_LEVELS} values. Give the groups that were randomised "
                f"within. If each value was randomised as a whole, name the column in {spec_field('cluster')} instead.",
            )
        if not info.levels:
            message = (
                f"The stratum {quote(name)} is blank for every unit. Fill it in, or take it out of "
                f"{spec_field('strata')}."
            )
            raise InvalidError("empty_stratum", message)
        sizes[name] = len(set(info.levels.values())) + bool(info.missing)
    if (count := math.prod(sizes.values())) > MAX_STRATA:
        raise InvalidError(
            "too_many_strata",
            f"The levels of {quote_all(sizes)} make {count:,} combinations, over the limit of {MAX_STRATA}. Use "
            "fewer strata, or one column that holds only the combinations that occur.",
        )
    return list(sizes)
