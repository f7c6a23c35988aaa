"""A run loses nothing that is the user's, and leaves the old results or the new."""

import errno
import itertools
import json
import os
import shutil
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import bayesrel
from bayesrel import InputError
from bayesrel.limitstate.analysis import LimitStateAnalysis
from bayesrel.report.page import Document
from bayesrel.study import output
from bayesrel.study.destination import Destination

FIXTURES = Path(__file__).parent / "fixtures"
OUT = Path("out")
STUDY = """kind = "limitstate"
g = "R - S"
reliability.method = "form"
[variables]
R = { distribution = "lognormal", mean = 300, sd = 30 }
S = { distribution = "gumbel", mean = 150, sd = 40 }
"""
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs links, signals or limits that Windows lacks")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(LimitStateAnalysis, "assess", lambda *_: pytest.fail("the work was started"))


def results(title="old", tables=("a", "b")):
    frames = {name: pd.DataFrame({title: [1, 2]}) for name in tables}
    return Document(title, {"kind": "slope", "seed": 0}, tables=frames, hashes={"study.toml": ""})


def write(title="old", tables=("a", "b"), *, out=OUT, study="study.toml", fit=None, inputs=()):
    """What a run does with its folder."""
    destination = Destination(Path(study), out, set(inputs))
    if fit:
        destination.claim_fit(fit)
        destination.keep_fit(fit, fit.encode())
    return destination.folder, destination.write(results(title, tables))


def contents(folder=OUT, pattern="[!.]*"):
    return {path.name: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


def mine(*names):
    OUT.mkdir(exist_ok=True)
    for name in names:
        (OUT / name).write_text("mine")


def test_a_users_files_are_named_before_the_work_and_stay(command, no_work):
    mine("report.html", "summary.json", "results.xlsx")
    result = command("run", "study.toml", "-o", OUT)
    assert result.exit_code == 2
    for name in "report.html", "summary.json", "results.xlsx":
        assert f"{OUT / name} is not from a run into this folder" in result.stderr
    assert [path.read_text() for path in OUT.iterdir()] == ["mine"] * 3


def test_a_table_in_the_way_stays_and_the_finished_results_are_set_aside(command):
    mine("design_point.csv")
    result = command("run", "study.toml", "-o", OUT)
    assert result.exit_code == 2
    assert str(OUT / "design_point.csv") in result.stderr and str(OUT / "new-results") in result.stderr
    assert contents() == {"design_point.csv": b"mine"}
    assert set(contents(OUT / "new-results")) == set(
        json.loads((OUT / "new-results/summary.json").read_text())["files"]
    )


def test_another_programs_summary_deletes_nothing():
    mine("survey.csv")
    (OUT / "summary.json").write_text('{"files": ["survey.csv"]}')
    before = contents()
    with pytest.raises(InputError, match=r"summary\.json is not from a run"):
        bayesrel.run("study.toml", OUT, progress=False)
    assert contents() == before


@pytest.mark.parametrize("name", ["report.html", "summary.json", "results.xlsx", "b.csv"])
@pytest.mark.parametrize("change", ["was changed", "is read-only"])
def test_an_edited_or_read_only_result_stops_the_run_until_it_is_renamed(name, change, no_work):
    write()
    if change == "was changed":
        (OUT / name).write_bytes((OUT / name).read_bytes() + b"\r\n")
    else:
        (OUT / name).chmod(0o444)
    before = contents(pattern="*")
    with pytest.raises(InputError, match=f"{name} {change}"):
        bayesrel.run("study.toml", OUT, progress=False)
    assert contents(pattern="*") == before
    (OUT / name).rename(OUT / f"my {name}")
    write("new")
    assert contents()[f"my {name}"] == before[name]


def test_an_edit_during_the_run_is_kept_and_so_is_the_runs_work():
    write()
    destination = Destination(Path("study.toml"), OUT, set())
    destination.claim_fit("key")
    destination.keep_fit("key", b"fit")
    mine("b.csv")
    before = contents()
    with pytest.raises(InputError, match=r"b\.csv was changed"):
        destination.write(results("new", ["a"]))
    assert contents() == before
    assert contents(OUT / "new-results")["a.csv"] == b"new\n1\n2\n"
    (OUT / "b.csv").unlink()
    assert Destination(Path("study.toml"), OUT, set()).find_fit("key") == b"fit"


def test_outdated_tables_go_while_notes_and_the_last_fit_stay():
    write(fit="first")
    mine("notes.csv")
    (OUT / "a.csv").write_bytes((OUT / "a.csv").read_bytes())  # saved again, unchanged
    _, summary = write("new", ["a"])
    assert {path.name for path in OUT.iterdir()} == {*summary["files"], "notes.csv", "posterior.nc", ".bayesrel.json"}
    assert summary["warnings"] == ["posterior.nc in this folder is kept, but these results do not use it."]
    assert Destination(Path("study.toml"), OUT, set()).find_fit("first") == b"first"


def test_the_studys_own_folder_can_take_the_results(command):
    for _ in range(2):
        assert command("run", "study.toml", "-o", ".").exit_code == 0
    assert Path("study.toml").read_text() == STUDY and Path("report.html").is_file()


def test_demo_and_init_overwrite_nothing(command, no_work):
    mine("report.html", "study.toml")
    assert command("demo", "limitstate", "-o", OUT).exit_code == command("init", "limitstate", OUT).exit_code == 2
    assert [path.read_text() for path in OUT.iterdir()] == ["mine"] * 2


@on_posix
def test_nothing_is_written_through_or_over_a_users_link():
    OUT.mkdir()
    for name in "study.toml", "report.html":
        (OUT / name).symlink_to("../elsewhere")
    with pytest.raises(InputError, match="already exists"):
        bayesrel.init("slope", OUT)
    with pytest.raises(InputError, match=r"report\.html is not from a run"):
        write()
    assert not Path("elsewhere").exists()


@pytest.mark.parametrize("path", ["out/posterior.nc", "OUT\\posterior.nc", pytest.param("link.nc", marks=on_posix)])
def test_a_fit_that_a_chain_reads_is_not_replaced_by_the_chains_own(path, monkeypatch):
    destination = Destination(Path("study.toml"), OUT, set())
    destination.claim_fit("key")
    destination.keep_fit("key", (FIXTURES / "exceedance-1.nc").read_bytes())
    destination.write(results())
    if path == "link.nc":
        Path(path).symlink_to(OUT / "posterior.nc")
    Path("r.csv").write_text("R\n290\n300\n330\n310\n280\n")
    variables = {"R": {"distribution": "lognormal", "file": "r.csv"}, "S": {"fit": path, "parameter": "mean[sand]"}}
    monkeypatch.setattr(LimitStateAnalysis.FIT, "fitted", lambda _: pytest.fail("the fit was started"))
    before = contents(pattern="*")
    with pytest.raises(InputError, match=r"posterior\.nc is one of the study's inputs"):
        bayesrel.run("study.toml", OUT, changes={"variables": variables, "reliability": {}}, progress=False)
    assert contents(pattern="*") == before


def test_a_table_that_is_read_is_kept_but_a_copy_of_it_frees_it():
    write()
    shutil.copy(OUT / "b.csv", "copy.csv")
    for tables in ["a", "b"], ["a"]:
        with pytest.raises(InputError, match=r"b\.csv is one of the study's inputs"):
            write("new", tables, inputs=[OUT / "b.csv"])
    write("new", inputs=[Path("copy.csv")])
    assert contents()["b.csv"].startswith(b"new")


def test_results_without_a_manifest_are_kept_in_a_subfolder_once():
    """Release 16586c3 wrote the same files, but no manifest."""
    folder, _ = write(out=None, fit="first")
    (folder / ".bayesrel.json").unlink()
    for name in "b.csv", "notes.txt":
        (folder / name).write_text("mine")
    before = contents(folder)
    assert write(out=None, study=Path(Path.cwd().name).with_suffix(".toml"))[0] != folder
    assert "earlier-results" in write("new", ["a"], out=None, fit="second")[1]["warnings"][0]
    assert contents(folder / "earlier-results") | {"notes.txt": contents(folder)["notes.txt"]} == before
    assert write("newer", out=None)[0] == folder
    assert [path.name for path in folder.iterdir() if path.is_dir()] == ["earlier-results"]


def test_each_study_has_a_default_folder_of_its_own_and_keeps_it(tmp_path, monkeypatch):
    Path("project").mkdir()
    monkeypatch.chdir("project")
    studies = ["corrosion/corrosion.toml", "corrosion/study.toml", "2025/corrosion/study.toml"]
    folders = [Path("reports", name) for name in ("corrosion", "corrosion-2", "corrosion-3")]
    assert [write(out=None, study=study)[0] for study in studies] == folders
    shutil.rmtree(folders[0])
    monkeypatch.chdir(shutil.copytree(tmp_path / "project", tmp_path / "moved"))
    assert [write(out=None, study=Path(study).absolute())[0] for study in studies[::-1]] == folders[::-1]


def test_two_studies_that_start_together_end_in_two_default_folders():
    both = [Destination(Path(place, "walls.toml"), None, set()) for place in "ab"]
    for destination, title in zip(both, "ab", strict=True):
        destination.write(results(title))
    assert [contents(destination.folder)["a.csv"][:1] for destination in both] == [b"a", b"b"]


def test_runs_that_overlap_leave_one_whole_set_of_files():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda name: write(name, [name], fit=name), "abcd"))
    summary = json.loads((OUT / "summary.json").read_text())
    assert {path.name for path in OUT.iterdir()} == {*summary["files"], ".bayesrel.json"}
    assert (OUT / "posterior.nc").read_text() == summary["title"]


def without_links(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(Path, "symlink_to", refuse)


def killed_at(step, work):
    """Do the work in a child, which kills itself before that file operation. Returns whether it got so far."""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def before(event, _):
            changes = "os.rename", "os.symlink", "os.link", "os.remove", "os.mkdir", "os.rmdir"
            if event in changes and next(steps) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(before)
            work()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.mark.medium
@on_posix
@pytest.mark.filterwarnings("ignore:.*use of fork")
@pytest.mark.parametrize("has_links", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("is_first", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_run_killed_at_any_step_leaves_the_old_results_or_the_new(has_links, is_first, monkeypatch):
    def plain_files(results, folder, fit):
        for name in output.file_names(results, with_fit=True):
            (folder / name).write_text(results.title)

    def run():
        write("new", ["a", "c"], fit="new")

    monkeypatch.setattr(output, "write", plain_files)
    if not has_links:
        without_links(monkeypatch)
    mine("notes.txt")
    if not is_first:
        write(fit="old")
    shutil.copytree(OUT, "start")
    old = contents()
    run()
    new, outcomes = contents(), []
    for step in itertools.count():
        shutil.rmtree(OUT)
        shutil.copytree("start", OUT)
        if not killed_at(step, run):
            break
        left = contents()
        if has_links or ("summary.json" in left and "report.html" in left):
            assert left in (old, new)
        assert left.items() <= old.items() or left.items() <= new.items()
        Destination(Path("study.toml"), OUT, set())  # which also refuses results that differ from their manifest
        assert contents() in (old, new) and left.items() <= contents().items()
        assert not any(path.is_symlink() or path.is_dir() for path in OUT.iterdir())
        outcomes.append(contents() == new)
    assert outcomes == sorted(outcomes) and 5 < sum(outcomes) < len(outcomes) - 5


@pytest.mark.parametrize("failure", [KeyboardInterrupt, PermissionError])
def test_a_swap_that_fails_half_way_is_undone(failure, monkeypatch):
    """As when a spreadsheet on Windows holds one file open."""
    write()
    before, move = contents(pattern="*"), Path.replace

    def replace(source, target):
        if source == OUT / "b.csv":
            raise failure(errno.EACCES, "In use", str(source))
        return move(source, target)

    without_links(monkeypatch)
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises((KeyboardInterrupt, InputError), match=r"b\.csv"):
        write("new")
    assert contents(pattern="*") == before
    assert (OUT / "new-results/report.html").exists() == (failure is PermissionError)


@on_posix
@pytest.mark.parametrize(
    ("name", "words"),
    [("new/" + "x" * 300, "name too long"), ("link/out", "leads to no folder"), ("study.toml/out", "not a writable")],
)
def test_the_folder_is_tried_before_the_work(name, words, no_work):
    Path("link").symlink_to("nowhere")
    with pytest.raises(InputError, match=words):
        bayesrel.run("study.toml", name)
    assert sorted(path.name for path in Path().iterdir()) == ["link", "study.toml"]


@on_posix
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_disk_without_room_is_named_and_earlier_results_stay_whole():
    import resource

    def fill():
        destination = Destination(Path("study.toml"), OUT, set())
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        for step in write, lambda: destination.write(results("new")):
            with pytest.raises(InputError, match="Make room"):
                step()

    write()
    before = contents(pattern="*")
    assert not killed_at(None, fill)
    assert contents(pattern="*") == before
