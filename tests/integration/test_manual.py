"""The examples in the manual and at /docs do what they say."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from app.api.examples import COMMANDS, JOBS
from app.settings import Settings
from tests.support.company import history
from tests.support.data import ROOT, csv_bytes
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


def test_calling_it_with_curl_and_httpx(embedded, tmp_path):
    page = (ROOT / "docs" / "calling.md").read_text().replace(DEFAULT_URL, embedded.url)
    assert '"verdict"' in shell("\n".join(blocks(page, "sh")), tmp_path)
    assert "<svg" in (tmp_path / "report.html").read_text()
    (tmp_path / "example.py").write_text(blocks(page, "python")[0])
    assert re.search("reliable|caution", shell(f"{sys.executable} example.py", tmp_path))


def test_the_example_of_every_route(embedded, tmp_path):
    api, ids = embedded.api, {"URL": embedded.url}
    shell("longlift simulate product_fading_slow --units 500 --out experiment.csv", tmp_path)
    operations = [each for path in api.get("/openapi.json").json()["paths"].values() for each in path.values()]
    assert {each["operationId"] for each in operations} == COMMANDS.keys()
    for name, command in COMMANDS.items():
        if name == "cancel_job":
            for example in JOBS.values():
                assert api.analyse({"id": ids["DATASET"]}, **example["value"] | {"dataset_id": ids["DATASET"]})
            ids["JOB"] = api.submit({"id": ids["DATASET"]}, outcome="clicks", horizon=20, model="knn").json()["id"]
        if name == "list_priors":
            past = api.upload(csv_bytes(history(np.random.default_rng(0), 3)), layout="snapshots")
            api.result(
                api.post("/v1/jobs", json={"kind": "learn", "name": "shop", "dataset_id": past["id"]}).headers[
                    "Location"
                ]
            )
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
