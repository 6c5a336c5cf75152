"""Tab completion, typed into a real bash on a terminal."""

import os
import select
import shutil
import subprocess
from pathlib import Path

import pytest
from command import COMMAND, copstream
from real import absent

# Ctrl-T prints the line that is being edited, and clears it.
START = r"""
eval "$(_COPSTREAM_COMPLETE=bash_source copstream)"
bind -x '"\C-t": printf "<<%s>>\n" "$READLINE_LINE"; READLINE_LINE='
PS1='ready '
"""


def read_until(terminal, mark):
    shown = b""
    while mark not in shown:
        assert select.select([terminal], [], [], 60)[0], shown
        shown += os.read(terminal, 4096)
    return shown.decode()


@pytest.fixture(scope="module")
def press_tab(tmp_path_factory):
    if not shutil.which("bash"):
        absent("bash is not installed")
    if subprocess.run(["bash", "-c", "complete -o nosort x"], capture_output=True).returncode:
        absent("bash is older than 4.4")
    folder = tmp_path_factory.mktemp("completion")
    (folder / "prices.csv").touch()
    (folder / "start").write_text(START)
    path = f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "TERM": "dumb", "INPUTRC": os.devnull, "HISTFILE": ""}
    terminal, inner = os.openpty()
    with subprocess.Popen(
        ["bash", "--rcfile", "start", "-i"],
        cwd=folder,
        env=env,
        start_new_session=True,
        **dict.fromkeys(["stdin", "stdout", "stderr"], inner),
    ) as bash:

        def press(typed):
            os.write(terminal, f"{typed}\t\x14".encode())
            shown = read_until(terminal, b">>\r\nready ")
            assert "error:" not in shown.lower()
            return shown.partition("<<")[2].partition(">>")[0].strip()

        try:
            read_until(terminal, b"ready ")
            yield press
        finally:
            bash.kill()
            os.close(inner)
            os.close(terminal)


@pytest.mark.parametrize(
    ("typed", "rest"),
    [
        ("copstream disc", "over"),
        ("copstream run --min-sw", "ing"),
        ("copstream run --on-error sk", "ip"),
        ("copstream mine pri", "ces.csv"),
        ("copstream run - --rejects pri", "ces.csv"),
        ("copstream run --config absent.toml --min-sw", "ing"),
        ("copstream run --value pri", ""),
    ],
)
def test_tab_completes(press_tab, typed, rest):
    assert press_tab(typed) == typed + rest


def test_an_unknown_shell_is_told_the_known_ones():
    assert "zsh_source" in copstream(env={"_COPSTREAM_COMPLETE": "csh_source"}, status=2).err
