"""The report as Chromium shows it, made from the notebooks' stored outputs."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from fjlab.workbench.report import Outcome, write_report

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
ROW = {"paper": "p", "place": "Table 1", "cell": "a", "printed": "1.0", "computed": 2.0}
ROW |= {"status": "differs", "simulated": None, "reason": "A slip.", "evidence": "The next row."}

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")


def test_every_page_is_whole_and_needs_no_network(root, tmp_path):
    shutil.copytree(root / "notebooks", tmp_path / "notebooks")
    names = [path.stem for path in sorted((tmp_path / "notebooks").glob("*.ipynb"))]
    write_report([Outcome(name, 0, "", "Title", "Source", [ROW]) for name in names], None, tmp_path)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page, asked = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "index.html").as_uri())
        assert page.locator("#papers tbody .number").all_inner_texts() == ["0", "1"] * 5
        formulas = 0
        for name in names:
            page.get_by_role(
                "link", name=name.replace("start_here", "Start here"), exact=True
            ).click()
            assert page.locator("h1").count() == 1
            assert "$" not in "".join(page.locator(".text_cell_render").all_inner_texts()), name
            assert not page.locator(".undrawn, script, .output_error, .output_stderr").count(), name
            assert page.evaluate(
                "document.images.length && [...document.images].every(i => i.naturalWidth)"
            )
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
            assert page.locator(".output_html").evaluate_all(
                "tables => tables.every(table => table.scrollWidth <= table.clientWidth)"
            ), name
            formulas += page.locator(".math svg").count()
            page.get_by_role("link", name="Report", exact=True).click()
        browser.close()
    assert formulas > 100
    assert all(url.startswith(("file:", "data:")) for url in asked)
