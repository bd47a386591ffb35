"""Reads uploaded files into shards, in steps whose calls may run on different workers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError, Notice, spec_field
from app.ingest.assignment.arms import order_arms
from app.ingest.assignment.ramps import COHORT_KEY, Ramp
from app.ingest.columns.ids import IdSample, match_ids, sample_ids
from app.ingest.columns.parse import ParseOptions, ParseReport, partition_block, probe
from app.ingest.columns.remarks import no_rows, several_experiments
from app.ingest.columns.revise import refuse_ambiguity, revise_options
from app.ingest.columns.roles import Columns, Roles, refuse_unknown_filters, together
from app.ingest.formats import open_source
from app.ingest.layouts import layout_of
from app.ingest.layouts.base import Layout, ParsedFile
from app.ingest.layouts.buckets import BucketsLayout
from app.ingest.layouts.partition import Tally
from app.ingest.layouts.snapshots import snapshot_roles
from app.ingest.layouts.survey import PartitionSurvey, Survey, merge_surveys
from app.ingest.writing.billed import billed
from app.ingest.writing.buckets import store_buckets
from app.ingest.writing.manifest import arm_labels, summarise
from app.ingest.writing.shards import write_shards
from app.ingest.writing.snapshots import store_snapshots
from app.limits import MAX_ROWS, MAX_SUMMED_CELLS, require
from app.steps import Executor, Stage, step
from app.storage.files import StoredFile
from app.storage.manifest import Manifest
from app.storage.periods import period_days

PARTITION_CELLS = 8_000_000
MAX_PARTITIONS = 4096


@dataclass(frozen=True)
class Upload:
    dataset_id: str
    spec: DatasetSpec


@dataclass(frozen=True)
class OpenFile:
    dataset_id: str
    file: StoredFile
    options: ParseOptions


@dataclass(frozen=True)
class ParsedUpload:
    dataset_id: str
    spec: DatasetSpec
    files: list[ParsedFile]
    survey: Survey | None = None

    @property
    def units_file(self) -> ParsedFile:
        return self.files[-1]

    @property
    def ramp(self) -> Ramp | None:
        return self.survey.ramp if self.survey else None

    def layout(self) -> Layout:
        layout = layout_of(self.spec, has_assignments=len(self.files) > 1)(self.spec, self.files)
        if self.survey is not None:
            layout.apply_survey(self.survey)
        return layout


@dataclass(frozen=True)
class Pivoted:
    tally: Tally
    ids: IdSample | None = None  # unless the survey has compared them


def ingest(executor: Executor, dataset_id: str, spec: DatasetSpec, files: list[StoredFile]) -> Manifest:
    manifest = _read(executor, dataset_id, spec, files)
    return manifest.model_copy(update={"period_days": period_days(spec, manifest)})


def _read(executor: Executor, dataset_id: str, spec: DatasetSpec, files: list[StoredFile]) -> Manifest:
    [opened] = executor.map(open_files, Upload(dataset_id, spec), [files], distribute=True)
    upload = ParsedUpload(dataset_id, spec, [_parse_file(executor, spec, each) for each in opened])
    if spec.layout in MAX_SUMMED_CELLS:
        with _naming_experiments(upload.units_file):
            _refuse_ambiguity(opened[0], upload.units_file, spec)
            [manifest] = executor.map(store_summed, dataset_id, [upload])
        return manifest.model_copy(update={"billed": billed(spec, manifest.metrics, {})})
    with _naming_experiments(upload.units_file):
        # Refuse before the costly steps.
        checks = [partial(_refuse_ambiguity, each, file, spec) for each, file in zip(opened, upload.files, strict=True)]
        together(*checks, partial(_arms, upload))
        upload, notices = _surveyed(executor, upload), []
        if upload.survey and upload.survey.ids and upload.survey.ids.calls_for_loosening:
            notices.append(upload.survey.ids.loosening_notice())
            opened = [
                replace(each, options=replace(file.options, loose_ids=True, folder=f"{file.options.folder}+"))
                for each, file in zip(opened, upload.files, strict=True)
            ]
            parsed = [_parse_file(executor, spec, each) for each in opened]
            upload = _surveyed(executor, ParsedUpload(dataset_id, spec, parsed))
        return _pivoted(executor, upload, notices)


def _arms(upload: ParsedUpload) -> dict[str, str]:
    labels = arm_labels(upload.units_file)
    return {key: labels[key] for key in order_arms(labels, upload.spec)}


def _surveyed(executor: Executor, upload: ParsedUpload) -> ParsedUpload:
    if not upload.layout().needs_survey:
        return upload
    options = upload.units_file.options
    partitions = range(options.partitions)  # the same for every file
    surveys = executor.map(survey_partition, upload, partitions, distribute=len(partitions) > 1, label=options.folder)
    return replace(upload, survey=merge_surveys(list(surveys), _arms(upload)))


def _pivoted(executor: Executor, upload: ParsedUpload, notices: list[Notice]) -> Manifest:
    layout, tally, samples = upload.layout(), Tally(), []
    partitions = range(upload.units_file.options.partitions)
    for part in executor.map(pivot_partition, upload, partitions, distribute=len(partitions) > 1):
        tally.merge(part.tally)
        samples += [part.ids] if part.ids else []
    ids = match_ids(samples) if samples else upload.survey and upload.survey.ids
    layout.notices += [*layout.remarks(tally), *notices, *(ids.suspicions() if ids else [])]
    return summarise(layout, tally, upload.ramp)


@step("ingest.open", Stage("opening", 0, 0.1))
def open_files(executor: Executor, upload: Upload, files: list[StoredFile]) -> list[OpenFile]:
    """Find each file's format and columns, and guess from its first rows how to parse it."""
    store, spec = executor.store(upload.dataset_id), upload.spec
    sources, headers = [], []
    for file in files:
        with _naming_in_errors(file):
            source = open_source(store, file, spec)
            headers.append(Columns(source.heading, file.folder))
            require(source.rows, MAX_ROWS, "rows", "Sum the rows to one per unit and period first.")
        sources.append(source)
    roles = _roles(spec, headers)
    cells = sum(source.rows * (len(role.keys) + len(role.values)) for source, role in zip(sources, roles, strict=True))
    partitions = min(MAX_PARTITIONS, math.ceil(cells / PARTITION_CELLS))
    if limit := MAX_SUMMED_CELLS.get(spec.layout):
        require(cells, limit, "cells", f"Export fewer {spec.layout}, periods or metrics.")
        partitions = 1
    opened = []
    for file, source, role in zip(files, sources, roles, strict=True):
        options = ParseOptions(source, role, f"rows/{file.folder}", partitions, decimal=spec.decimal or ".")
        options = replace(options, timezone=spec.timezone)
        with _naming_in_errors(file):
            if not source.rows:
                raise no_rows(options, ParseReport())
            # What the arms' labels mean depends on their sizes, which the first rows do not show.
            while (revised := replace(revise_options(options, probe(store, options), spec), arms={})) != options:
                options = revised
        opened.append(OpenFile(upload.dataset_id, file, options))
    return opened


def _roles(spec: DatasetSpec, headers: list[Columns]) -> list[Roles]:
    def filters() -> list[Roles]:
        refuse_unknown_filters(spec, headers)
        return []

    summed = {"snapshots": snapshot_roles, "buckets": BucketsLayout.roles}
    own = summed.get(spec.layout) or layout_of(spec, has_assignments=len(headers) > 1).roles
    roles, _ = together(partial(own, spec, headers), filters)
    return [header.filtered(role, spec) for header, role in zip(headers, roles, strict=True)]


def _parse_file(executor: Executor, spec: DatasetSpec, opened: OpenFile) -> ParsedFile:
    """Parse every block; again, in the rare case that later rows overturn the first guess."""
    with _naming_in_errors(opened.file):
        while True:
            options, report = opened.options, ParseReport()
            blocks, large = range(options.source.blocks), options.partitions > 1
            for part in executor.map(parse_block, opened, blocks, distribute=large, label=options.folder):
                report.merge(part)
            revised = revise_options(options, report, spec)
            if revised == options:
                break
            opened = replace(opened, options=replace(revised, folder=f"{options.folder}+"))
        if not report.rows:
            raise no_rows(options, report)
    return ParsedFile(options, report)


def _refuse_ambiguity(opened: OpenFile, file: ParsedFile, spec: DatasetSpec) -> None:
    with _naming_in_errors(opened.file):
        refuse_ambiguity(file.options, file.report, spec)


@step("ingest.parse", Stage("reading", 0.1, 0.6))
def parse_block(executor: Executor, opened: OpenFile, block: int) -> ParseReport:
    with _naming_in_errors(opened.file):
        return partition_block(executor.store(opened.dataset_id), opened.options, block)


@step("ingest.survey", Stage("surveying", 0.6, 0.7))
def survey_partition(executor: Executor, upload: ParsedUpload, index: int) -> PartitionSurvey:
    return upload.layout().survey(executor.store(upload.dataset_id), index)


@step("ingest.pivot", Stage("sharding", 0.7, 0.98))
def pivot_partition(executor: Executor, upload: ParsedUpload, index: int) -> Pivoted:
    store, tally = executor.store(upload.dataset_id), Tally()
    if not (partition := upload.layout().read_partition(store, index, tally)):
        return Pivoted(tally)
    if upload.ramp and upload.ramp.comparable:
        partition.covariates[COHORT_KEY] = upload.ramp.cohorts(partition.roster)
    write_shards(store, f"shard/{index}", partition, tally, upload.spec)
    if upload.survey and upload.survey.ids:
        return Pivoted(tally)
    return Pivoted(tally, sample_ids(partition.roster, None, upload.units_file.options.partitions))


@step("ingest.summed", Stage("sharding", 0.6, 0.98))
def store_summed(executor: Executor, dataset_id: str, upload: ParsedUpload) -> Manifest:
    """Rows that are already summed over units are few, and are read together."""
    store = executor.store(dataset_id)
    if upload.spec.layout == "buckets":
        return store_buckets(store, BucketsLayout(upload.spec, upload.files))
    return store_snapshots(store, upload.spec, upload.units_file)


@contextmanager
def _naming_in_errors(file: StoredFile) -> Iterator[None]:
    """Say which file an error is in, where it is not the main one."""
    try:
        yield
    except InvalidError as error:
        prefix = "" if file.folder == "file" else f"In {spec_field(file.folder)}: "
        raise InvalidError(error.code, prefix + error.marked.removeprefix(prefix)) from None


@contextmanager
def _naming_experiments(file: ParsedFile) -> Iterator[None]:
    """Two experiments in one file are the likely cause of repeated rows and of strange arms."""
    try:
        yield
    except InvalidError as error:
        causes = [notice.marked for notice in several_experiments(file.options, file.report)]
        raise InvalidError(error.code, " ".join([error.marked, *causes])) from None
