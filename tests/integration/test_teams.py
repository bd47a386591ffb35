"""A team's key meets nothing of another team's, on any route or page."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi.routing import iter_route_contexts

from app.main import create_app
from app.settings import Settings
from app.simulate.company import history
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Api, Stack

SECRET = "zebra"
FRAME = autoregressive(periods=7)
EARLY = csv_bytes(FRAME[FRAME.period <= 4])


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def company(request, tmp_path_factory):
    postgres = request.getfixturevalue("postgres") if request.param == "postgres" else None
    with Stack(tmp_path_factory.mktemp("teams"), postgres, concurrency=1) as stack:

        def caller(*arguments):
            key = stack.command("keys", "create", *arguments).stdout.strip()
            return Api(base_url=stack.url, headers={"Authorization": f"Bearer {key}"}, timeout=60, trust_env=False)

        with caller("a", "--team", "ads") as ads, caller("b", "--team", "shop") as shop, caller("c") as platform:
            yield SimpleNamespace(stack=stack, ads=ads, shop=shop, platform=platform, made=everything(ads))


def everything(api):
    dataset = api.upload(EARLY, name=SECRET, experiment=SECRET)
    job = api.settled(api.submit(dataset).headers["Location"])
    past = api.upload(csv_bytes(history(np.random.default_rng(0), 6)), layout="snapshots")
    api.result(
        api.post("/v1/jobs", json={"kind": "learn", "name": SECRET, "dataset_id": past["id"]}).headers["Location"]
    )
    api.put(f"/v1/surrogate-sets/{SECRET}", json=["y"]).raise_for_status()
    return {"dataset_id": dataset["id"], "job_id": job["id"], "past": past["id"]}


def requests_for(made, folder):
    """One for each route that the service has, so that a new route is walked unasked."""
    for route in iter_route_contexts(create_app(Settings(data_dir=folder)).routes):
        values = made | {"key": SECRET, "name": "report.html" if "artifacts" in route.path else SECRET}
        path = re.sub(r"\{(\w+)[^}]*\}", lambda match, values=values: values[match[1]], route.path)
        query = {"/experiments": {"key": SECRET}, "/track-record": {"experiment": SECRET}}.get(path, {})
        for method in set(route.methods or ()) - {"HEAD", "PUT"}:
            yield method, path, query, path != route.path or bool(query)


def test_every_route_hides_another_teams_things(company, tmp_path):
    walked = list(requests_for(company.made, tmp_path))
    assert sum(is_named for *_, is_named in walked) >= 17
    for method, path, query, is_named in walked:
        for extra in ({}, {"team": "ads"}, {"experiment": SECRET}, {"dataset_id": company.made["dataset_id"]}):
            reply = company.shop.request(method, path, params=query | extra, headers={"Prefer": "wait=1"})
            if is_named:
                assert reply.status_code == 404, (method, path)
            elif path != "/" or not extra:  # the upload form repeats its query
                assert not [each for each in (SECRET, *company.made.values()) if each in reply.text], path
    for method, path, query, is_named in walked:
        if is_named and method == "GET":
            assert [api.get(path, params=query).status_code for api in (company.ads, company.platform)] == [200] * 2


def test_a_spec_cannot_name_another_teams_things(company):
    shop, made = company.shop, company.made
    own = shop.upload(EARLY)
    being_read = shop.start_upload(EARLY).json()
    index = {"model": {"name": "surrogate_index", "history_dataset_id": made["dataset_id"]}}
    learn = {"kind": "learn", "name": "copy"}
    design = {"kind": "design", "outcome": "y", "lift": 0.1, "horizon": 8}
    replies = [
        shop.submit({"id": made["dataset_id"]}),
        shop.submit(own, **index),
        shop.submit(being_read, **index),
        shop.post("/v1/jobs", json=design | {"dataset_id": made["dataset_id"]}),
        shop.post("/v1/jobs", json=learn | {"dataset_id": made["past"]}),
        shop.post("/v1/jobs", json=learn | {"experiments": [SECRET]}),
        shop.submit(own, model="auto", prior=SECRET),
        shop.post("/v1/jobs", json=design | {"dataset_id": own["id"], "prior": SECRET}),
        shop.submit(own, surrogate_set=SECRET),
    ]
    missing = [*["dataset"] * 5, "experiment", "prior", "prior", "surrogate_set"]
    assert [reply.json()["code"] for reply in replies] == [f"{each}_not_found" for each in missing]


def test_two_teams_may_choose_one_name(company):
    ads, shop, platform = company.ads, company.shop, company.platform
    record, a_set = "/v1/experiments/checkout/track-record", "/v1/surrogate-sets/funnel"
    for api in (ads, shop):
        api.analyse(api.upload(EARLY, experiment="checkout"))
        api.put(a_set, json={"surrogates": ["y"], "description": api.headers["Authorization"][-6:]})
    shop.upload(csv_bytes(FRAME), experiment="checkout")
    assert [len(api.get(record).json()["items"]) for api in (ads, shop)] == [0, 3]
    assert ads.get(a_set).json()["description"] != shop.get(a_set).json()["description"]

    listed = platform.get("/v1/experiments").json()["items"]
    assert [each["team"] for each in listed if each["key"] == "checkout"] == ["shop", "ads"]
    assert "key=checkout&amp;team=shop" in platform.get("/").text
    for path in (record, a_set):
        assert platform.get(path).json()["code"] == "ambiguous_name"
        assert platform.get(path, params={"team": "shop"}).json() == shop.get(path).json()
    assert shop.delete(a_set).status_code == 204
    assert platform.get(a_set).json()["team"] == "ads"


def test_a_key_of_no_team_works_on_a_teams_data_unseen(company):
    dataset = company.shop.upload(EARLY, experiment="watched")
    job = company.platform.submit(dataset).headers["Location"]
    company.platform.result(job)
    company.shop.upload(csv_bytes(FRAME), experiment="watched")
    scored = [api.get("/v1/experiments/watched/track-record").json() for api in (company.platform, company.shop)]
    assert [len(each["items"]) for each in scored] == [3, 0]
    assert company.shop.get(job).status_code == 404
    assert company.shop.get(f"/v1/datasets/{company.platform.upload(EARLY)['id']}").status_code == 404


def test_an_empty_team_is_refused_rather_than_given_everything(company):
    assert "team's name" in company.stack.command("keys", "create", "d", "--team", "").stderr
