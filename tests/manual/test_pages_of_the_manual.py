"""The commands of the page on views run, every page with commands has a test, and links work."""

import re
from pathlib import Path

import manual
import pytest
from command import free_port
from real import ROOT

PAGES = ["docs/views.md"]


@pytest.mark.long
def test_the_report_and_the_dashboard(tmp_path):
    port = free_port()
    fetch = f"import urllib.request as r; print(r.urlopen('http://127.0.0.1:{port}/').read(15))"
    served = f"""events.jsonl & trap "kill $!" EXIT
        until grep -qs '"rule":"together"' events.jsonl; do kill -0 $!; sleep 0.2; done
        python -c "{fetch}" """
    output = manual.run_page(PAGES[0], tmp_path, {"8080": str(port), "events.jsonl": served})
    assert "<!doctype html>" in output
    assert "The fields do not move together" in (tmp_path / "rig.html").read_text()


def test_each_page_with_commands_has_a_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    for page in manual.PAGES:
        if {"sh", "console", "python"} & {language for language, _ in manual.fenced(page)}:
            assert f'"{page}"' in tests


@pytest.mark.parametrize("page", [*manual.PAGES, "CONTRIBUTING.md", "benchmarks/results.md"])
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", manual.text_of(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
