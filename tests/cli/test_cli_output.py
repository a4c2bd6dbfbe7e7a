import errno
import os
import signal
import stat
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import pytest

import sklearn_fbs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and pipes")

FULL = OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture(autouse=True)
def _files(save):
    save("a.npy")
    Path("old.csv").write_text("old")


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("gone/out.csv", "No such file"),
        ("old.csv/out.csv", "Not a directory"),
        ("new/", "a folder"),
        (".", "a folder"),
        ("", "a folder"),
        ("b.PNG", "named like an image"),
        ("soft.csv", "also an input"),
        ("hard.csv", "also an input"),
    ],
)
@pytest.mark.usefixtures("no_work")
def test_bad_output_is_refused_before_the_work(run, output, message):
    os.symlink("a.npy", "soft.csv")
    os.link("a.npy", "hard.csv")
    status, _, err = run("features a.npy -o", output)
    assert status == 2
    assert err.startswith(f"error: Cannot write '{output}': ")
    assert message in err


@pytest.mark.usefixtures("no_work")
def test_read_only_file_is_refused(run, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *args: False)  # A mode would not stop root
    assert "Permission denied" in run("features a.npy -o old.csv").err


@pytest.mark.parametrize(
    ("where", "fault", "status", "message"),
    [
        ("sklearn_fbs._samples.reader.read_image", KeyboardInterrupt(), 130, ""),
        ("sklearn_fbs._samples.reader.read_image", BrokenProcessPool(), 2, "killed"),
        ("sklearn_fbs._samples.reader.read_image", KeyError("x"), 2, "KeyError"),
        ("os.fsync", MemoryError(), 2, "Out of memory"),
        ("os.fsync", KeyboardInterrupt(), 130, ""),
        ("os.fsync", FULL, 2, "Cannot write 'old.csv': No space left on device."),
    ],
)
def test_old_file_survives(run, monkeypatch, where, fault, status, message):
    def fail(*args):
        raise fault

    monkeypatch.setattr(where, fail)
    outcome = run("features a.npy -o old.csv")
    assert outcome.status == status
    assert message in outcome.err
    assert outcome.err.count("\n") == (status == 2)
    assert Path("old.csv").read_text() == "old"
    assert sorted(os.listdir()) == ["a.npy", "old.csv"]


def test_sigterm_leaves_nothing_behind(run, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    before = signal.getsignal(signal.SIGTERM)
    assert run("features a.npy --jobs 2 -o old.csv") == (143, "", "")
    assert sorted(os.listdir()) == ["a.npy", "old.csv"]
    assert signal.getsignal(signal.SIGTERM) == before


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("name", ["/dev/fd/{}", "/proc/self/fd/{}", "link.csv"])
def test_an_open_file_is_appended_to(run, name):
    with open("old.csv", "a") as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "link.csv")
        assert run("features a.npy -o", name.format(log.fileno())).status == 0
    assert Path("old.csv").read_text() == "old" + run("features a.npy").out
    assert run("features a.npy -o /dev/fd/1") == run("features a.npy")


def test_link_and_permissions_are_kept(run):
    os.chmod("old.csv", 0o640)
    os.symlink("old.csv", "link.csv")
    run("features a.npy -o link.csv")
    assert os.path.islink("link.csv")
    assert Path("old.csv").read_text() == run("features a.npy").out
    assert stat.S_IMODE(os.stat("old.csv").st_mode) == 0o640


def test_new_file_follows_the_umask(run):
    run("features a.npy -o new.csv")
    assert os.stat("new.csv").st_mode == os.stat("old.csv").st_mode


def test_pipe_is_written_to_and_not_replaced(run):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        run("features a.npy -o pipe")
        assert reader.read() == run("features a.npy -o /dev/stdout").out
    assert Path("pipe").is_fifo()


def test_module_is_quiet_on_a_broken_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as stdout:
        process = subprocess.run(
            [sys.executable, "-m", "sklearn_fbs", "features", "a.npy"],
            stdout=stdout,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(Path(sklearn_fbs.__file__).parents[1])},
        )
    assert (process.returncode, process.stderr) == (141, b"")
