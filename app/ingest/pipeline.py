"""Reads uploaded files into shards, in steps whose parts may run on different workers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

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
from app.ingest.summary import arm_labels, order_arms, summarise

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
    parsed = []
    for file, reading in zip(files, readings, strict=True):
        with _about(file):
            parsed.append(_parse(run, spec, file, reading, large))
    order_arms(arm_labels(parsed[-1]), spec)  # refuse before the costly step
    layout, tally = layout_of(spec)(spec, parsed), Tally()
    partitions = range(readings[0].partitions)
    if layout.needs_survey:
        layout.settle(list(run("surveying", layout.survey, partitions, 0.7, large)))
    for part in run("sharding", partial(_pivot, layout), partitions, 0.98, large):
        tally.absorb(part)
    return summarise(layout, tally)


@contextmanager
def _about(file: StoredFile) -> Iterator[None]:
    """Say which file an error is in, where it is not the main one."""
    try:
        yield
    except InvalidError as error:
        prefix = f'In "{file.folder}": ' * (file.folder != "file")
        raise InvalidError(error.code, prefix + error.message.removeprefix(prefix)) from None


def _open(spec: DatasetSpec, store: Store, files: list[StoredFile]) -> list[Reading]:
    sources, headers = [], []
    for file in files:
        with _about(file):
            sources.append(open_source(store, file, spec))
            headers.append(Columns(sources[-1].heading, file.folder))
            require(sources[-1].rows, MAX_ROWS, "rows", "Sum the rows to one per unit and period first.")
    roles = layout_of(spec).roles(spec, headers)
    cells = sum(source.rows * (len(role.keys) + len(role.values)) for source, role in zip(sources, roles, strict=True))
    partitions = min(MAX_PARTITIONS, -(-cells // PARTITION_CELLS))
    readings = []
    for file, source, role in zip(files, sources, roles, strict=True):
        reading = Reading(source, role, f"rows/{file.folder}", partitions, decimal=spec.decimal or ".")
        with _about(file):
            if not source.rows:
                raise _no_rows()
            while (better := revised(reading, probe(store, reading), spec)) != reading:
                reading = better
        readings.append(reading)
    return readings


def _parse(run: Steps, spec: DatasetSpec, file: StoredFile, reading: Reading, large: bool) -> Parsed:
    """Deal the file's rows; again, in the rare case that its later rows overturn the first guess."""
    while True:
        findings = Findings()
        for found in run("reading", partial(_deal, file, reading), range(reading.source.blocks), 0.6, large):
            findings.absorb(found)
        better = revised(reading, findings, spec)
        if better == reading:
            break
        reading = replace(better, folder=f"{reading.folder}+")
    if not findings.rows:
        raise _no_rows()
    refuse_ambiguity(reading, findings, spec)
    return Parsed(reading, findings)


def _deal(file: StoredFile, reading: Reading, store: Store, block: int) -> Findings:
    with _about(file):
        return deal_block(store, reading, block)


def _pivot(layout: Layout, store: Store, index: int) -> Tally:
    tally = Tally()
    if partition := layout.gather(store, index, tally):
        write_shards(store, f"shard/{index}", partition, tally)
    return tally


def _no_rows() -> InvalidError:
    return InvalidError("empty_file", "The file has a header but no rows.")
