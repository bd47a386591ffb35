"""Makes a ledger from the rows of a billed metric."""

from dataclasses import dataclass

import numpy as np

from app.sources.columns import Column
from app.sources.description import Description
from app.sources.need import Payments, Population, UnitSample
from app.sources.shard import ShardReader
from app.sources.summary import Rows
from app.stats.arrays import Array, fraction
from app.stats.data.ledger import Ledger, buckets_a_stratum, least_bill

SAMPLE_CELLS = 1_000_000  # enough to tell the sizes of bills from those of extras


def extract_of(payments: Payments) -> tuple[Population, tuple[Column, ...]]:
    return payments.population, (*payments.columns, *payments.by_plan)


@dataclass(frozen=True)
class Bookkeeper:
    payments: Payments
    least_bills: Array  # (arms, plans): a smaller payment is an extra

    @staticmethod
    def sample_for(dataset: Description, payments: Payments) -> UnitSample:
        population, columns = extract_of(payments)
        share = min(1, SAMPLE_CELLS / len(columns) / dataset.manifest.units)
        return UnitSample(population, columns, (share,) * len(dataset.arms))

    @classmethod
    def learn(cls, payments: Payments, sample: list[Rows]) -> "Bookkeeper":
        def least(rows: Rows) -> list[float]:
            total, *plans = _panels(payments, rows)
            return [least_bill(own + 0 * total, cycle) for own, cycle in zip(plans, payments.cycles, strict=True)]

        return cls(payments, np.array([least(rows) for rows in sample]))

    def ledgers(self, dataset: Description, reader: ShardReader) -> list[Ledger]:
        """By arm."""
        payments = self.payments
        strata = dataset.combinations(payments.population.covariates)
        each, first = buckets_a_stratum(strata), payments.columns[0].period

        def ledger(rows: Rows, least_bills: Array) -> Ledger:
            total, *plans = _panels(payments, rows)
            bucket = rows.strata * each + (fraction(rows.hashes) * each).astype(np.intp)
            return Ledger.of(
                total, list(zip(plans, payments.cycles, least_bills, strict=True)), first, bucket, strata * each
            )

        return list(map(ledger, reader.rows(*extract_of(payments)), self.least_bills))


def _panels(payments: Payments, rows: Rows) -> list[Array]:
    """The whole metric and then each plan's part: (periods, units)."""
    return np.split(rows.values, 1 + len(payments.keys)) if payments.keys else [rows.values] * 2
