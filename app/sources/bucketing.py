"""How many buckets a table gets."""

import numpy as np

from app.errors import InvalidError, spec_field
from app.sources.need import Table
from app.sources.summary import Census
from app.stats.arrays import Array, divide

BUCKETS_PER_ARM = 1024
# Numbers that one table's cross-products may take. A wide window gets fewer buckets.
BUCKET_CELLS = 20_000_000
FEWEST_BUCKETS = 20


def affordable_buckets(width: int, arms: int) -> int:
    affordable = BUCKET_CELLS // cells(width, arms)
    if affordable < FEWEST_BUCKETS:
        raise InvalidError(
            "window_too_wide",
            f"The job would use {width:,} columns (metrics × periods, and covariates) in {arms} arms, which is too "
            f"many. Use fewer {spec_field('surrogates')} or covariates, or longer periods.",
        )
    return min(BUCKETS_PER_ARM, affordable)


def cells(width: int, buckets: int) -> int:
    """The numbers in some buckets' cross-products."""
    return buckets * width * (width + 1) // 2


def buckets_by_cell(table: Table, census: Census) -> Array:
    """By arm and stratum; zero gives each unit or cluster its own."""
    sizes = census.clusters.sum(axis=1, keepdims=True)
    if table.like_size:
        bucket_size = np.full_like(sizes, sizes.sum()) / (table.buckets_per_arm * len(sizes))
    else:
        bucket_size = sizes / table.buckets_per_arm
    number = np.maximum(np.round(divide(census.clusters, bucket_size, otherwise=0)), 1)
    return np.where(bucket_size <= 1, 0, number).astype(int)


def shares_within(limit: int, census: Census, alike: bool = False) -> tuple[float, ...]:
    """The share of each arm that stays within a limit on its rows; if `alike`, the same share of all."""
    shares = np.minimum(1, limit / census.units.sum(axis=1).clip(1))
    return tuple((np.full_like(shares, shares.min()) if alike else shares).tolist())
