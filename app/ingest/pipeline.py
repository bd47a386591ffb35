"""Reads uploaded files into shards, in steps whose calls may run on different workers."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from app.contracts.datasets import DatasetSpec
from app.errors import InvalidError
from app.ingest.formats import open_source
from app.ingest.layouts import layout_of
from app.ingest.layouts.base import Layout, ParsedFile
from app.ingest.layouts.survey import PartitionSurvey, Survey, merge_surveys
from app.ingest.limits import MAX_ROWS, require
from app.ingest.parse import ParseOptions, ParseReport, partition_block, probe
from app.ingest.pivot import Tally, write_shards
from app.ingest.ramps import COHORT_KEY, Ramp
from app.ingest.revise import refuse_ambiguity, revise_options
from app.ingest.roles import Columns
from app.ingest.shards import Manifest
from app.ingest.store import StoredFile
from app.ingest.summary import arm_labels, order_arms, summarise
from app.steps import Executor, Stage, step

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
    def ramp(self) -> Ramp | None:
        return self.survey.ramp if self.survey else None

    def layout(self) -> Layout:
        layout = layout_of(self.spec)(self.spec, self.files)
        if self.survey is not None:
            layout.apply_survey(self.survey)
        return layout


def ingest(executor: Executor, dataset_id: str, spec: DatasetSpec, files: list[StoredFile]) -> Manifest:
    [opened] = executor.map(open_files, Upload(dataset_id, spec), [files], distribute=True)
    partitions = range(opened[0].options.partitions)  # the same for every file
    large = len(partitions) > 1

    parsed = []
    for each in opened:
        with _naming_in_errors(each.file):
            parsed.append(_parse_file(executor, spec, each, distribute=large))
    labels = arm_labels(parsed[-1])
    arms = {key: labels[key] for key in order_arms(labels, spec)}  # refuse before the costly step

    upload = ParsedUpload(dataset_id, spec, parsed)
    if upload.layout().needs_survey:
        surveys = executor.map(survey_partition, upload, partitions, distribute=large)
        upload = replace(upload, survey=merge_surveys(list(surveys), arms))

    layout, tally = upload.layout(), Tally()
    for part in executor.map(pivot_partition, upload, partitions, distribute=large):
        tally.merge(part)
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
    roles = layout_of(spec).roles(spec, headers)
    cells = sum(source.rows * (len(role.keys) + len(role.values)) for source, role in zip(sources, roles, strict=True))
    partitions = min(MAX_PARTITIONS, math.ceil(cells / PARTITION_CELLS))
    opened = []
    for file, source, role in zip(files, sources, roles, strict=True):
        options = ParseOptions(source, role, f"rows/{file.folder}", partitions, decimal=spec.decimal or ".")
        with _naming_in_errors(file):
            if not source.rows:
                raise _no_rows()
            while (revised := revise_options(options, probe(store, options), spec)) != options:
                options = revised
        opened.append(OpenFile(upload.dataset_id, file, options))
    return opened


def _parse_file(executor: Executor, spec: DatasetSpec, opened: OpenFile, *, distribute: bool) -> ParsedFile:
    """Parse every block; again, in the rare case that later rows overturn the first guess."""
    while True:
        options, report = opened.options, ParseReport()
        blocks = range(options.source.blocks)
        for part in executor.map(parse_block, opened, blocks, distribute=distribute, label=options.folder):
            report.merge(part)
        revised = revise_options(options, report, spec)
        if revised == options:
            break
        opened = replace(opened, options=replace(revised, folder=f"{options.folder}+"))
    if not report.rows:
        raise _no_rows()
    refuse_ambiguity(options, report, spec)
    return ParsedFile(options, report)


@step("ingest.parse", Stage("reading", 0.1, 0.6))
def parse_block(executor: Executor, opened: OpenFile, block: int) -> ParseReport:
    with _naming_in_errors(opened.file):
        return partition_block(executor.store(opened.dataset_id), opened.options, block)


@step("ingest.survey", Stage("surveying", 0.6, 0.7))
def survey_partition(executor: Executor, upload: ParsedUpload, index: int) -> PartitionSurvey:
    return upload.layout().survey(executor.store(upload.dataset_id), index)


@step("ingest.pivot", Stage("sharding", 0.7, 0.98))
def pivot_partition(executor: Executor, upload: ParsedUpload, index: int) -> Tally:
    store, tally = executor.store(upload.dataset_id), Tally()
    if partition := upload.layout().read_partition(store, index, tally):
        if upload.ramp and upload.ramp.comparable:
            partition.covariates[COHORT_KEY] = upload.ramp.cohorts(partition.roster)
        write_shards(store, f"shard/{index}", partition, tally, upload.spec)
    return tally


@contextmanager
def _naming_in_errors(file: StoredFile) -> Iterator[None]:
    """Say which file an error is in, where it is not the main one."""
    try:
        yield
    except InvalidError as error:
        prefix = "" if file.folder == "file" else f'In "{file.folder}": '
        raise InvalidError(error.code, prefix + error.message.removeprefix(prefix)) from None


def _no_rows() -> InvalidError:
    return InvalidError("empty_file", "The file has a header but no rows.")
