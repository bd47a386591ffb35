"""The examples in the manual and at /docs do what they say."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from app.api.examples import COMMANDS, JOBS
from app.settings import Settings
from app.simulate.company import history
from tests.support.data import ROOT, csv_bytes
from tests.support.environments import UV, environment_with, run
from tests.support.local import Dataset
from tests.support.stack import LONGLIFT, clean_environment, tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DEFAULT_URL = "http://127.0.0.1:8000"


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def shell(script, folder, **variables):
    tool("curl")
    path = {"PATH": f"{Path(LONGLIFT).parent}{os.pathsep}{os.environ['PATH']}", "NO_PROXY": "127.0.0.1"}
    command = ["bash", "-ec", script.replace("curl ", "curl --silent --fail-with-body ")]
    done = subprocess.run(
        command, cwd=folder, env=clean_environment() | path | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, (script, done.stdout, done.stderr)
    return done.stdout


@pytest.fixture(scope="module")
def calling(embedded):
    return (ROOT / "docs" / "calling.md").read_text().replace(DEFAULT_URL, embedded.url)


@pytest.fixture(scope="module")
def simulated(calling, tmp_path_factory):
    folder = tmp_path_factory.mktemp("calling")
    shell(blocks(calling, "sh")[0], folder)
    return folder


def test_calling_it_with_curl(calling, simulated):
    assert '"verdict"' in shell("\n".join(blocks(calling, "sh")[1:]), simulated)
    assert "<svg" in (simulated / "report.html").read_text()


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_client_installs_alone_and_runs_the_example(calling, simulated, tmp_path, source):
    shutil.copytree(ROOT / "client", tmp_path / "client", ignore=shutil.ignore_patterns("__pycache__"))
    if source == "wheel":
        run(UV, "build", "--wheel", "--out-dir", ".", "client", folder=tmp_path)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        shutil.copy(ROOT / "pyproject.toml", tmp_path)  # the service's, which must not be taken for the client's
        for step in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m client"):
            run(tool("git"), *step.split(), folder=tmp_path)
        requirement = f"git+{tmp_path.as_uri()}#subdirectory=client"
    python = environment_with(requirement, tmp_path) / "python"
    [installed] = tmp_path.glob("venv/lib/*/site-packages")
    assert (installed / "longlift_client" / "py.typed").exists()
    assert not {"app", "worker", "numpy", "pydantic"} & {path.name for path in installed.iterdir()}
    printed = run(python, "-c", blocks(calling, "python")[0], folder=simulated)
    assert re.search(r"(reliable|caution)\n.* (ship|keep_running) ", printed), printed


def test_the_example_of_every_route(embedded, tmp_path):
    api, ids = embedded.api, {"URL": embedded.url}
    shell("longlift simulate product_fading_slow --units 500 --out experiment.csv", tmp_path)
    operations = [each for path in api.get("/openapi.json").json()["paths"].values() for each in path.values()]
    assert {each["operationId"] for each in operations} == COMMANDS.keys()
    for name, command in COMMANDS.items():
        if name == "cancel_job":
            ids["HISTORY"] = api.upload(csv_bytes(history(np.random.default_rng(0), 3)), layout="snapshots")["id"]
            for spec in (example["value"] for example in JOBS.values()):
                posted = api.post("/v1/jobs", json=spec | {"dataset_id": ids[spec["dataset_id"].lstrip("$")]})
                assert api.result(posted.headers["Location"])["kind"] == spec["kind"]
            ids["JOB"] = api.submit({"id": ids["DATASET"]}, outcome="clicks", horizon=20, model="knn").json()["id"]
        reply = shell(command, tmp_path, **ids)
        if variable := {"upload_dataset": "DATASET", "submit_job": "JOB"}.get(name):
            ids[variable] = json.loads(reply)["id"]


SHAPES = [part for part in (ROOT / "docs" / "data.md").read_text().split("\n### ") if "```csv" in part]


@pytest.mark.parametrize("section", SHAPES, ids=lambda section: section.split("\n")[0])
def test_each_export_shape_gives_the_same_panel(section):
    files = [block.encode() for block in blocks(section, "csv")]
    frame = Dataset(*files, **json.loads(blocks(section, "json")[0])).frame()
    assert frame[frame.period > 0].revenue.tolist() == [5, 0, 7.5, 2]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_setting_is_in_the_manual():
    page = (ROOT / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"LONGLIFT_{name.upper()}" not in page] == []
