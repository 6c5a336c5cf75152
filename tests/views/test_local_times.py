"""The pages show times in the zone of --local."""

import pytest
from browser import chromium, visit
from command import copstream


@pytest.mark.long
def test_a_report_shows_the_local_clock(tmp_path):
    rows = [f"2024-03-11T{hour:02}:00:00Z,{99 * (hour == 14)}\n" for hour in range(24)]
    (data := tmp_path / "a.csv").write_text("time,value\n" + "".join(rows))
    out = tmp_path / "a.html"
    copstream("report", data, "--alert", "above:50", "--local", "America/New_York", "-o", out)
    with chromium() as browser, visit(browser, out.as_uri()) as page:
        page.get_by_text("time (America/New_York)").first.wait_for()
        assert "2024-03-11 10:00:00 America/New_York" in page.inner_text("body")
