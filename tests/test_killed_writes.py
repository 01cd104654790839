"""What a killed job leaves is undone by the next one that writes there, and nothing else is touched."""

import errno
import itertools
import os
import subprocess
import sys
import time

import minari
import pytest

import inverter_gym
from inverter_gym._datasets.store import Workspace
from inverter_gym._support.files import atomic_write, check_writable, write_together
from support import KILL, posix_only

pytestmark = posix_only

# Runs a job that is killed just before the given call of those that change the disk.
KILLED = """
import os, signal, sys
from pathlib import Path
from inverter_gym._support.files import *

def kill_at(count, *names):
    left = [count]
    def counted(function):
        def call(*arguments, **options):
            left[0] -= 1
            if left[0] < 0:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **options)
        return call
    for name in names or ("mkdir", "fsync", "replace", "unlink", "rmdir"):
        setattr(os, name, counted(getattr(os, name)))
"""
OLD = {"a.json": b"old a", "c.png": b"old c"}
NEW = {"a.json": b"new a", "b.csv": b"new b", "c.png": b"new c"}
SAVE = f"write_together({{Path(name): content for name, content in {NEW}.items()}})"
USERS = {"notes.partial": b"1", ".mine.partial": b"2", ".draft.0.replaced": b"3"}


def killed(folder, program):
    """Whether the job was killed before its end."""
    job = subprocess.run([sys.executable, "-c", KILLED + program], cwd=folder, capture_output=True, text=True)
    assert job.returncode in (0, -KILL), job.stderr
    return job.returncode == -KILL


def fill(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_kill_at_any_moment_leaves_all_old_files_or_all_new(tmp_path):
    moments = 40
    for moment in range(moments):
        fill(tmp_path / str(moment), OLD | USERS)
    program = f"""
for moment in range({moments}):
    if os.fork() == 0:
        os.chdir(str(moment)); kill_at(moment); {SAVE}; os._exit(0)
    os.wait()
"""
    assert not killed(tmp_path, program)
    outcomes = []
    for folder in (tmp_path / str(moment) for moment in range(moments)):
        left_over = any(folder.glob(".inverter-gym-*.partial"))
        with atomic_write(folder / "other") as file:
            file.write(b"next")
        is_new = contents(folder) == NEW | USERS | {"other": b"next"}
        assert is_new or contents(folder) == OLD | USERS | {"other": b"next"}
        outcomes.append((left_over, is_new))
    stages = [outcome for outcome, _ in itertools.groupby(outcomes)]
    assert stages == [(False, False), (True, False), (True, True), (False, True)]


def test_a_file_that_was_set_aside_survives_a_second_kill_and_still_needs_force(tmp_path):
    fill(tmp_path, OLD)
    assert killed(tmp_path, f"kill_at(4, 'replace'); {SAVE}")
    assert not (tmp_path / "c.png").exists()
    assert killed(tmp_path, "kill_at(2, 'replace'); clear_leftovers(Path())")
    with pytest.raises(FileExistsError):
        check_writable([tmp_path / "c.png"], overwrite=False)
    assert contents(tmp_path) == OLD


def test_a_file_that_was_saved_since_is_kept_and_so_is_the_old_one(tmp_path):
    fill(tmp_path, OLD)
    assert killed(tmp_path, f"kill_at(3, 'replace'); {SAVE}")
    fill(tmp_path, {"a.json": b"my own a", "b.csv": b"my own b"})
    with pytest.warns(UserWarning, match="older a.json aside"):
        write_together({tmp_path / "d": b"next"})
    assert sorted(contents(tmp_path).values()) == [b"my own a", b"my own b", b"next", b"old a", b"old c"]
    assert (tmp_path / "a.json").read_bytes() == b"my own a"


def test_a_live_writer_is_left_alone_until_it_is_killed(tmp_path):
    program = (
        KILLED
        + "with atomic_write(Path(sys.argv[1])) as file: file.write(b'slow'); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    with (
        subprocess.Popen([sys.executable, "-c", program, "spared"], **pipes) as spared,
        subprocess.Popen([sys.executable, "-c", program, "doomed"], **pipes) as doomed,
    ):
        assert spared.stdout.readline() and doomed.stdout.readline()
        with atomic_write(tmp_path / "mine") as file:
            file.write(b"mine")
            write_together({tmp_path / "quick": b"1"})
            assert len(list(tmp_path.glob(".*.partial"))) == 3
        doomed.kill()
        doomed.wait()
        write_together({tmp_path / "quick": b"2"})
        spared.communicate(b"\n")
    assert contents(tmp_path) == {"spared": b"slow", "mine": b"mine", "quick": b"2"}


def test_without_locks_files_are_written_and_nothing_is_removed(tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with atomic_write(tmp_path / "slow") as file:
        file.write(b"1")
        write_together({tmp_path / "quick": b"2"})
    assert contents(tmp_path) == {"slow": b"1", "quick": b"2"}


def test_an_earlier_releases_leftovers_go_by_their_age(tmp_path):
    stale, fresh, aside = f".{'a' * 32}.0.partial", f".{'b' * 32}.partial", f".{'a' * 32}.0.replaced"
    fill(tmp_path, dict.fromkeys([stale, aside], b"") | USERS)
    for path in tmp_path.iterdir():
        os.utime(path, (time.time() - 7200,) * 2)
    fill(tmp_path, {fresh: b""})
    with pytest.warns(UserWarning, match="set aside; rename or delete it"):
        write_together({tmp_path / "new": b""})
    assert contents(tmp_path).keys() == {fresh, aside, "new", *USERS}


def test_a_docs_table(tmp_path, monkeypatch):
    import tables

    page = b"<!-- speed -->\n<!-- end -->\n"
    fill(tmp_path, {"page.md": page})
    publish = "tables.ROOT = Path(); tables.publish('page.md', 'speed', ['x'], [['1']])"
    assert killed(
        tmp_path,
        f"sys.path.append({str(tables.ROOT / 'benchmarks')!r}); import tables; kill_at(0, 'replace'); {publish}",
    )
    assert (tmp_path / "page.md").read_bytes() == page and len(contents(tmp_path)) == 2
    monkeypatch.setattr(tables, "ROOT", tmp_path)
    tables.publish("page.md", "speed", ["x"], [["2"]])
    assert list(contents(tmp_path)) == ["page.md"] and "| 2" in (tmp_path / "page.md").read_text()


def test_a_dataset_that_was_set_aside_is_put_back_by_a_job_of_any_id(tmp_path, minari_root):
    def generate(name, **options):
        options |= {"episodes": 1, "config": {"max_episode_steps": 20}}
        return f"import inverter_gym; inverter_gym.generate_dataset({name!r}, 'Nominal-v0', 'random', **{options})"

    exec(generate("test/a-v0", seed=1))
    assert killed(tmp_path, f"kill_at(1, 'rename'); {generate('test/a-v0', seed=2, force=True)}")
    assert not minari.list_local_datasets()
    shard = (
        "from inverter_gym._datasets.store import Workspace; Workspace('test/c-v0', 'job').keep(range(1), {})"
    )
    assert killed(tmp_path, f"kill_at(0, 'fsync'); {shard}")
    assert killed(minari_root / "test", "kill_at(0, 'fsync'); write_together({Path('marker'): b''})")
    assert len(list(minari_root.rglob("*.partial"))) == 2

    live = Workspace("test/live-v0", "job")
    with live.locked(), atomic_write(live._path(range(1))):
        exec(generate("test/b-v0"))
        assert len(list(minari_root.rglob("*.partial"))) == 1
    assert not list(minari_root.rglob("*.partial")) and not list(minari_root.rglob("building"))
    assert minari.list_local_datasets().keys() == {"test/a-v0", "test/b-v0"}
    assert inverter_gym.load_dataset("test/a-v0").metadata["inverter_gym"]["seed"] == 1
