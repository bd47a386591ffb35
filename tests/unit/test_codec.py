"""What a step takes and gives comes back from storage as it was."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pytest

from app.contracts.datasets import DatasetSpec
from app.contracts.specs import JobSpec, job_spec
from app.errors import Notice
from app.jobs.codec import decode, encode
from app.stats.arrays import Array
from app.storage.manifest import Manifest, Shard
from tests.support.executors import round_trip


class Place(NamedTuple):
    row: int
    column: str


@dataclass(frozen=True)
class Leaf:
    values: Array
    name: Literal["leaf"] = "leaf"

    @cached_property
    def total(self):
        return self.values.sum()


@dataclass(frozen=True)
class Twig(Leaf):
    place: Place | None = None


@dataclass
class Tree:
    children: list["Tree | Leaf"]
    seen: Counter[tuple[str, int]] = field(default_factory=Counter, init=False)


@pytest.mark.parametrize(
    "value",
    [
        [None, True, 2**70, -0.0, 0.1 + 0.2, float("inf"), float("nan"), "é\n\udc80", b"", b"\x00\n\xff"],
        ((), (1, [2]), {3}, frozenset({4}), range(2, 9, 3), ["list", []]),
        {1: "a", "1": "b", (1, "c"): {None: 2}},
        [Counter({("a", 1): 2, "b": 0}), defaultdict(list, {1: [2]}), datetime(2026, 1, 2, tzinfo=UTC)],
        [np.float64("nan"), np.float32(0.1), np.uint64(2**64 - 1), np.int8(-1), np.True_, np.str_("a")],
    ],
    ids=["atoms", "collections", "keys", "standard", "scalars"],
)
def test_plain_values_keep_their_types(value):
    assert repr(round_trip(value, Any)) == repr(value)


@pytest.mark.parametrize(
    "array",
    [
        np.array([2**64 - 1, 0], np.uint64),
        np.array([True, False]),
        np.array(np.nan),
        np.zeros((0, 3)),
        np.arange(24.0).reshape(4, 6)[::2, ::-3],
        np.arange(6.0).reshape(2, 3).T,
        np.broadcast_to(1, (2, 2)),
        np.array(["a", "bcd"]),
        np.array([["a", None]], object),
        np.array(["2026-01-02"], "datetime64[s]"),
    ],
)
def test_arrays_come_back_writable(array):
    again = round_trip(array, Array)
    np.testing.assert_array_equal(again, array, strict=True)
    assert again.flags.writeable


def test_records_keep_their_classes_and_leave_their_caches_behind():
    values = np.arange(1000.0)
    tree = Tree([Leaf(values), Tree([Twig(values, place=Place(1, "y"))])])
    tree.seen["a", 1] += 1
    assert tree.children[0].total
    again = round_trip(tree, Tree)
    assert repr(again) == repr(tree)
    assert "total" not in vars(again.children[0])
    assert len(encode(tree, Tree)) < 1.2 * values.nbytes


def test_models_keep_what_was_set():
    spec = job_spec.validate_python({"kind": "backtest", "dataset_id": "d", "outcome": "y", "models": ["knn", "auto"]})
    manifest = Manifest(
        arms=[],
        clustered=False,
        first=0,
        last=1,
        metrics={},
        covariates={},
        zero_filled=[],
        shards=[Shard(folder="shard/0", units=1, lowest=0.1)],
        warnings=[Notice("a", "b")],
    )
    for model, annotation in ((spec, JobSpec), (manifest, Manifest), (DatasetSpec(control=0), DatasetSpec)):
        again = round_trip(model, annotation)
        assert again == model
        assert again.model_dump(exclude_unset=True) == model.model_dump(exclude_unset=True)


def test_only_what_the_annotation_names_is_written_or_read():
    for value in (Place(1, "y"), len, defaultdict(lambda: 1)):
        with pytest.raises(TypeError, match="Cannot store"):
            encode(value, Any)
    with pytest.raises(TypeError, match="Cannot read"):
        decode(encode(Place(1, "y"), Place), Notice)
