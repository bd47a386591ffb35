import gzip
import json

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
