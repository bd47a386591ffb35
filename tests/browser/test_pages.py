"""The pages in real Chromium, as a person uses them."""

from playwright.sync_api import expect, sync_playwright

from tests.support.data import autoregressive
from tests.support.stack import Stack, tool

MARKUP = "<b>x</b>"


def test_sign_in_upload_watch_the_job_and_open_the_report(tmp_path):
    file = tmp_path / "trial.csv"
    autoregressive(lifts={"control": 0, MARKUP: 0.3}).rename(columns={"y": "$a$"}).to_csv(file, index=False)
    with Stack(tmp_path) as stack, sync_playwright() as playwright:
        key = stack.command("keys", "create", "analyst").stdout.strip()
        page = playwright.chromium.launch(executable_path=tool("chromium")).new_page()
        errors, requests = [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))

        page.goto(stack.url)
        page.get_by_label("API key").fill(key)
        page.get_by_role("button", name="Sign in").click()
        page.get_by_label("File", exact=True).set_input_files(file)
        page.get_by_text("More options").click()
        for label, text in (
            ("Outcome", "$a$"),
            ("Horizon", "10"),
            ("Observed periods", "4"),
            ("Experiment key", MARKUP),
        ):
            page.get_by_label(label).fill(text)
        page.get_by_role("button", name="Forecast").click()
        page.get_by_role("link", name="Report").click(timeout=90_000)

        expect(page.locator("h1")).to_contain_text(f"{MARKUP} is forecast to change $a$ per unit per period by +")
        for width, shown in ((1100, ".wide"), (360, ".narrow")):
            page.set_viewport_size({"width": width, "height": 800})
            expect(page.locator(shown).get_by_text("Effect on $a$")).to_be_visible()
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("b").count() == 0

        page.goto(stack.url)
        page.get_by_role("link", name=f"Track record of {MARKUP}").click()
        expect(page.locator("h1")).to_contain_text("of 2 later effects")
        page.goto(f"{stack.url}/docs")
        expect(page.get_by_text("Submit Job")).to_be_visible()

        # The cookie is no key for another site's page.
        assert page.request.post(f"{stack.url}/v1/jobs", headers={"Origin": "https://other.example"}).status == 403
    assert errors == []
    assert {url for url in requests if not url.startswith((stack.url, "data:"))} == set()
