"""A run tells how far it is, wherever the end of its source is known."""

import contextlib
import signal

from click.testing import CliRunner

import copstream
from copstream.cli import progress
from copstream.cli.run import run


def test_a_run_of_a_state_folder_has_a_progress_bar(tmp_path, monkeypatch):
    @contextlib.contextmanager
    def noted(label, share):
        shares.append(share())
        yield
        shares.append(share())

    shares = []
    (path := tmp_path / "in.csv").write_text("1\n3\n2\n4\n")
    copstream.run(path, state=tmp_path / "state", emit="keypoint")
    monkeypatch.setattr(progress, "progress", noted)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    arguments = [str(tmp_path / "state"), "--emit", "keypoint", "--sink", str(tmp_path / "o.jsonl")]
    CliRunner().invoke(run, arguments, catch_exceptions=False)
    assert shares == [0, 1]
