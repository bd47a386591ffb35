"""The pages in real Chromium, as a person uses them."""

import re
from functools import partial
from urllib.parse import quote

import httpx
import pytest
from anyio.from_thread import start_blocking_portal
from playwright.sync_api import expect, sync_playwright

from app.main import create_app
from app.settings import Settings
from tests.support.data import autoregressive, csv_bytes
from tests.support.stack import Stack, tool

MARKUP = "<b>x</b>\"'&#"
SLOW = 90_000


def trial(periods, treated="new", metric="spend"):
    frame = autoregressive(periods=periods, lifts={"old": 0, treated: 0.3})
    return frame.rename(columns={"unit": "user_id", "arm": "variant", "period": "week", "y": metric})


def as_file(frame, name="trial.csv"):
    return {"name": name, "mimeType": "text/csv", "buffer": csv_bytes(frame)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("site")) as stack:
        stack.key = stack.command("keys", "create", "analyst").stdout.strip()
        stack.api.headers["Authorization"] = f"Bearer {stack.key}"
        yield stack


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"))


@pytest.fixture(scope="module")
def stored(site):
    return site.api.upload(csv_bytes(trial(6)), control="old", name="stored", experiment="stored")


@pytest.fixture
def page(site, browser):
    page = browser.new_page(base_url=site.url)
    errors, requests = [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    sign_in(page, site.key)
    yield page
    page.close()
    assert [error for error in errors if "status of 422" not in error] == []
    assert {url for url in requests if not url.startswith((site.url, "data:"))} == set()


def sign_in(page, key):
    page.goto("/")
    page.get_by_label("API key").fill(key)
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def run(page, site):
    """The job's spec, once its report shows."""
    page.get_by_role("button", name="Run").click()
    page.wait_for_url("**/report.html", timeout=SLOW)
    return site.api.get(page.url.split("/artifacts")[0]).json()["spec"]


def test_from_a_csv_to_a_readout_with_mistakes_on_the_way(page, site):
    page.get_by_label("File", exact=True).set_input_files(as_file(trial(6)))
    for label, column in (("Unit column", "user_id"), ("Arm column", "variant"), ("Period column", "week")):
        expect(page.get_by_label(label)).to_have_value(column)
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_role("alert")).to_contain_text("Set “Control arm” to one of", timeout=SLOW)
    page.get_by_label("Control arm").fill("old")
    page.get_by_role("button", name="Upload").click()
    expect(page.get_by_text("400 in old (the control)")).to_be_visible(timeout=SLOW)

    page.get_by_label("Threshold").fill("1.1")
    page.get_by_role("button", name="Add a metric").click()
    page.get_by_role("group", name="Metric 2").get_by_label("Threshold").fill("5")
    page.get_by_label("Horizon").fill("4")
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#job").get_by_role("alert")).to_contain_text(re.compile("horizon", re.IGNORECASE))
    page.get_by_label("Horizon").fill("10")
    assert run(page, site)["metrics"] == [
        {"outcome": "spend", "role": "goal", "better": "higher", "threshold": 0.011, "on": None},
        {"outcome": "s", "role": "guardrail", "better": "higher", "threshold": 0.05, "on": None},
    ]
    expect(page.locator("h1").first).to_contain_text("new")


def test_sensitivity_starts_from_the_stored_datasets_forecast(page, site, stored):
    site.api.analyse(stored, outcome="s", model={"name": "linear", "lags": 2}, horizon=9)
    page.goto(f"/datasets/{stored['id']}")
    expect(page.locator("#warnings")).to_contain_text(stored["warnings"][0]["message"])
    page.get_by_label("Analysis").select_option("sensitivity")
    spec = run(page, site)
    assert (spec["outcome"], spec["horizon"], spec["model"]) == ("s", 9, {"name": "linear", "lags": 2})


def test_users_text_stays_text_and_every_page_fits_a_phone(page, site):
    def check():
        expect(page.locator("main")).to_contain_text(MARKUP)
        assert page.locator("b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.set_viewport_size({"width": 360, "height": 800})
    page.get_by_label("File", exact=True).set_input_files(as_file(trial(4, MARKUP, MARKUP), f"{MARKUP}.csv"))
    page.get_by_label("Control arm").fill("old")
    page.get_by_label("Experiment key").fill(MARKUP)
    check()
    page.get_by_role("button", name="Upload").click()
    page.get_by_label("Horizon").fill("10", timeout=SLOW)
    check()
    run(page, site)
    expect(page.locator("h1")).to_contain_text(MARKUP)
    page.go_back()
    expect(page.locator("h1")).to_have_text(f"{MARKUP}.csv")
    check()

    later = site.api.upload(csv_bytes(trial(6, MARKUP, MARKUP)), control="old", experiment=MARKUP)
    site.api.analyse(later, outcome=MARKUP)
    page.goto("/")
    check()
    page.get_by_role("link", name=MARKUP, exact=True).click()
    expect(page.locator(".movement tbody tr")).to_contain_text(["4 ", "6 "])
    expect(page.get_by_text("of 2 later effects")).to_be_visible()
    check()
    page.goto(f"/track-record?experiment={quote(MARKUP)}")
    expect(page.locator("h1")).to_contain_text("of 2 later effects")
    check()


def test_a_reader_gets_no_forms_and_the_cookie_serves_no_other_site(page, site, stored):
    assert page.request.post("/v1/jobs", headers={"Origin": "https://other.example"}).status == 403
    page.get_by_role("button", name="Sign out").click()
    sign_in(page, site.command("keys", "create", "reader", "--read-only").stdout.strip())
    for path in ("/", f"/datasets/{stored['id']}"):
        page.goto(path)
        expect(page.locator("main")).to_contain_text("stored")
        assert page.locator("main form").count() == 0
    page.goto("/docs")
    expect(page.get_by_text("Preview Dataset")).to_be_visible()


def test_every_address_keeps_a_proxys_prefix(site, stored):
    transport = httpx.ASGITransport(create_app(Settings(data_dir=site.folder / "api", root_path="/lift")))
    client = httpx.AsyncClient(transport=transport, base_url="http://localhost/lift", headers=site.api.headers)
    with start_blocking_portal() as portal:
        for path in ("/", f"/datasets/{stored['id']}", "/experiments?key=stored", "/track-record?experiment=stored"):
            addresses = re.findall(r'(?:href|src|action)="(/[^"]*)', portal.call(client.get, path).text)
            assert {address[:6] for address in addresses} == {"/lift/"}
        for then in ("/experiments?key=stored", "/lift/experiments?key=stored"):
            reply = portal.call(partial(client.post, "/sign-in", data={"key": site.key, "then": then}))
            assert reply.headers["location"] == "/lift/experiments?key=stored"
            assert "Path=/lift;" in reply.headers["set-cookie"]


def test_a_history_is_offered_a_design(site, page):
    past = site.api.upload(csv_bytes(trial(6).query("variant == 'old'").drop(columns="variant")), history=True)
    page.goto(f"/datasets/{past['id']}")
    for label, value in {"Lift to find": "5", "Period to forecast": "5", "Treated share": "20"}.items():
        page.get_by_label(label).fill(value)
    spec = run(page, site)
    assert (spec["kind"], spec["lift"], spec["allocation"]) == ("design", 0.05, 0.2)
    expect(page.get_by_role("heading", level=1)).to_contain_text("a lasting lift of +5% in spend")
