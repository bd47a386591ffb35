"""Reads uploaded files into shards, in steps whose parts may run on different workers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError
from app.ingest.formats import open_source
from app.ingest.layouts import layout_of
from app.ingest.layouts.base import Layout, Parsed
from app.ingest.limits import MAX_ROWS, require
from app.ingest.parse import Findings, Reading, deal_block, probe
from app.ingest.pivot import Tally, write_shards
from app.ingest.roles import Columns
from app.ingest.settle import refuse_ambiguity, revised
from app.ingest.shards import Manifest
from app.ingest.store import Store, StoredFile
from app.ingest.summary import order_arms, spellings, summarise
from app.stats.arrays import Array

PARTITION_CELLS = 8_000_000
MAX_PARTITIONS = 4096

Item = TypeVar("Item")
Output = TypeVar("Output")


class Steps(Protocol):
    """Runs a function on each item, here or on other workers."""

    def __call__(
        self, stage: str, function: Callable[[Store, Item], Output], items: Sequence[Item], until: float, spread: bool
    ) -> Iterable[Output]: ...


def ingest(run: Steps, spec: DatasetSpec, files: list[StoredFile]) -> Manifest:
    [readings] = run("opening", partial(_open, spec), [files], 0.1, True)
    large = readings[0].partitions > 1
    parsed = [_parse(run, spec, reading, large) for reading in readings]
    order_arms(spellings(parsed[-1].findings, "arm"), spec)  # refuse before the costly step
    layout = layout_of(spec)(spec, parsed)

    tally = _shard(run, layout, np.zeros(0, np.uint64), large)
    return summarise(layout, tally)


def _open(spec: DatasetSpec, store: Store, files: list[StoredFile]) -> list[Reading]:
    sources = [open_source(store, file, spec) for file in files]
    roles = layout_of(spec).roles(spec, [Columns(source.heading) for source in sources])
    cells = 0
    for source, role in zip(sources, roles, strict=True):
        require(source.rows, MAX_ROWS, "rows", "Sum the rows to one per unit and period first.")
        if not source.rows:
            raise _no_rows()
        cells += source.rows * (len(role.keys) + len(role.values))
    partitions = min(MAX_PARTITIONS, -(-cells // PARTITION_CELLS))

    readings = []
    for file, source, role in zip(files, sources, roles, strict=True):
        reading = Reading(source, role, f"rows/{file.folder}", partitions, decimal=spec.decimal or ".")
        while (better := revised(reading, probe(store, reading), spec)) != reading:
            reading = better
        readings.append(reading)
    return readings


def _parse(run: Steps, spec: DatasetSpec, reading: Reading, large: bool) -> Parsed:
    """Deal the file's rows; again, in the rare case that its later rows overturn the first guess."""
    while True:
        findings = Findings()
        for found in run("reading", partial(_deal, reading), range(reading.source.blocks), 0.6, large):
            findings.absorb(found)
        better = revised(reading, findings, spec)
        if better == reading:
            break
        reading = replace(better, folder=f"{reading.folder}+")
    if not findings.rows:
        raise _no_rows()
    refuse_ambiguity(reading, findings, spec)
    return Parsed(reading, findings)


def _deal(reading: Reading, store: Store, block: int) -> Findings:
    return deal_block(store, reading, block)


def _shard(run: Steps, layout: Layout, mixed_clusters: Array, large: bool) -> Tally:
    tally = Tally()
    partitions = range(layout.files[0].reading.partitions)
    for part in run("sharding", partial(_pivot, layout, mixed_clusters), partitions, 0.98, large):
        tally.absorb(part)
    return tally


def _pivot(layout: Layout, mixed_clusters: Array, store: Store, index: int) -> Tally:
    tally = Tally()
    if partition := layout.gather(store, index, tally, mixed_clusters):
        write_shards(store, f"shard/{index}", partition, tally)
    return tally


def _no_rows() -> InvalidError:
    return InvalidError("empty_file", "The file has a header but no rows.")
