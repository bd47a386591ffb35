import gzip
import json

import pytest

from longlift_client import Client
from tests.support.data import autoregressive, csv_bytes


def test_the_command_sends_parts_and_options(embedded, tmp_path):
    frame = autoregressive(60).eval("y = y * (y > 0)")
    files = {
        "a.csv": csv_bytes(frame[:100].assign(test="a=b")),
        "b.csv.gz": gzip.compress(csv_bytes(frame[100:].assign(test="a=b"))),
        "c.csv": csv_bytes(frame.assign(test="other")),
        "_SUCCESS": b"{}",
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    options = "--outcome y --any --horizon 9 --model last --where test=a=b --where test=c --blank zero --json"
    paths = [str(tmp_path / name) for name in files]
    done = embedded.command("forecast", *paths, *options.split(), "--url", embedded.url)
    assert done.returncode == 0, done.stderr
    shares = frame[frame.period == 1].groupby("arm").y.agg(lambda y: (y != 0).mean())
    estimate = json.loads(done.stdout)["comparisons"][0]["effects"][0]["estimate"]
    assert abs(estimate - (shares.drop("control").item() - shares["control"])) < 1e-9


def test_a_hive_folders_column_arrives_by_every_way(embedded, tmp_path):
    frame, paths = autoregressive(60), []
    for arm, rows in frame.groupby("arm"):
        paths.append(tmp_path / "run=1" / f"arm={arm}" / "part-0.csv")
        paths[-1].parent.mkdir(parents=True)
        paths[-1].write_bytes(csv_bytes(rows.drop(columns="arm")))
    with Client(embedded.url) as client:
        dataset = client.upload(paths)
    assert (dataset.arms, "run" in dataset.covariates) == ({"control": 60, "treatment": 60}, False)
    means = frame[frame.period == 1].groupby("arm").y.mean()
    for place in ([], ["--url", embedded.url]):
        done = embedded.command(
            "forecast", *map(str, paths), "--outcome=y", "--horizon=9", "--model=last", "--json", *place
        )
        estimate = json.loads(done.stdout)["comparisons"][0]["effects"][0]["estimate"]
        assert estimate == pytest.approx(means.treatment - means.control)
