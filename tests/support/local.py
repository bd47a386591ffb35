"""The product's ingest and job code, run in this process on a store in memory."""

import io
from collections import defaultdict

import numpy as np
import pandas as pd

from app.analysis import dispatch
from app.analysis.inputs import Inputs
from app.contracts.datasets import DatasetSpec
from app.contracts.specs import job_spec
from app.ingest.pipeline import ingest
from app.sources.description import Description
from app.stats.forecaster.beliefs import LearntPrior
from app.storage.files import FileWriter, as_one, part_folder
from app.storage.shards import read_columns, series_name
from app.storage.warnings import dataset_warnings
from tests.support.executors import RoundTripExecutor


class MemoryStore:
    def __init__(self):
        self.folders = defaultdict(dict)

    def put(self, blobs):
        for (folder, name), data in blobs.items():
            self.folders[folder].setdefault(name, data)

    def get(self, folder, names=None):
        return {name: self.folders[folder][name] for name in (self.folders[folder] if names is None else names)}


class Dataset:
    """A data frame or a file's bytes, read as an upload is. A list of them, or a dict by name, is its parts."""

    def __init__(self, file, assignments=None, **spec):
        self.store = MemoryStore()
        fields = {"file": file, "assignments": assignments}
        files = [self._stored(field, content) for field, content in fields.items() if content is not None]
        self.spec = DatasetSpec(**spec)
        self.manifest = ingest(RoundTripExecutor(lambda _: self.store), str(id(self)), self.spec, files)
        self.panel = Description(str(id(self)), self.spec, self.manifest)

    def _stored(self, field, content):
        if not isinstance(content, list | dict):
            content = [content]
        parts = []
        for name, part in content.items() if isinstance(content, dict) else (("", part) for part in content):
            writer = FileWriter(self.store, part_folder(field, len(parts)), name)
            writer.write(part if isinstance(part, bytes) else parquet_bytes(part))
            parts.append(writer.close())
        return as_one(parts)

    @property
    def warnings(self):
        return {warning.code: warning.message for warning in dataset_warnings(self.manifest)}

    def job(self, kind, history=None, prior=None, **spec):
        outcome = {} if kind == "readout" else {"outcome": "y"}
        spec = job_spec.validate_python({"kind": kind, "dataset_id": self.panel.id, **outcome, **spec})
        stores = {each.panel.id: each.store for each in (self, history) if each}
        inputs = Inputs(self.panel, {history.panel.id: history.panel} if history else {}, prior)
        dispatch.resolve(inputs, spec)
        return dispatch.run(RoundTripExecutor(stores.__getitem__), inputs, spec)

    def learn(self, others=(), **spec):
        """The result, and the prior as a job takes it."""
        everyone = {each.panel.id: each for each in (self, *others)}
        source = {"experiments": list(everyone)} if others else {"dataset_id": self.panel.id}
        spec = job_spec.validate_python({"kind": "learn", "name": "past", **source, **spec})
        inputs = Inputs(self.panel, {each.panel.id: each.panel for each in others})
        result = dispatch.run(RoundTripExecutor(lambda name: everyone[name].store), inputs, spec)
        return result, LearntPrior.from_stored(result.kept())

    def forecast(self, model="linear", horizon=10, replicates=200, method="bootstrap", strata=None, **spec):
        inference = {"replicates": replicates, "method": method} | ({"strata": strata} if strata else {})
        return self.job("forecast", model=model, horizon=horizon, inference=inference, **spec)

    def frame(self):
        """What the shards hold, as a long frame sorted by unit and period."""
        labels = {arm.key: arm.label for arm in self.manifest.arms}
        frames = []
        for shard in self.manifest.shards:
            stored = read_columns(self.store, shard, None)
            keys = {"unit": stored["unit"].to_pylist(), "arm": [labels[key] for key in stored["arm"].to_pylist()]}
            fixed = {name: stored[info.key].to_pylist() for name, info in self.manifest.covariates.items()}
            for period in range(self.manifest.first, self.manifest.last + 1):
                blobs = {name: series_name(info.key, period) for name, info in self.manifest.metrics.items()}
                metrics = {name: stored[blob].to_numpy().astype(float) for name, blob in blobs.items()}
                frames.append(pd.DataFrame(keys | {"period": period} | metrics | fixed))
        return pd.concat(frames).sort_values(["unit", "period"], ignore_index=True)


def parquet_bytes(frame, **options):
    buffer = io.BytesIO()
    (frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()).to_parquet(buffer, index=False, **options)
    return buffer.getvalue()


def figures(result, field="estimate", comparison=0):
    """One field of every period's effect."""
    return np.array([getattr(effect, field) for effect in result.comparisons[comparison].effects], float)


def codes(result):
    return {warning.code for warning in result.warnings}
