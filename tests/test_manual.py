"""Runs every example in the manual, and follows every link."""

import json
import re
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest
from conftest import ROOT
from distributed import LocalCluster

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DOCUMENTED_SCHEDULER = "tcp://127.0.0.1:8786"


def examples(page):
    return re.findall(r"^```(sh|python|toml|csv|json)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.exhaustive
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_examples_run(page, cli, monkeypatch):
    if page.stem != "README":
        for folder in ("observations", "examples", "fitted_models"):
            shutil.copytree(ROOT / folder, folder)
    for language, text in examples(page):
        if language == "python":
            exec(text, {})
        elif language == "json":
            Path("input.json").write_text(text)
        elif language in ("toml", "csv"):
            Path(re.match(r"# (\S+)", text)[1]).write_text(text)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                command, *arguments = shlex.split(line, comments=True)
                if command == "cd":
                    monkeypatch.chdir(*arguments)
                elif command == "calib":
                    run_command(cli, arguments)
                else:
                    assert command in ("pip", "dask") or (ROOT / command).exists()


@pytest.mark.exhaustive
@pytest.mark.pymc
def test_the_tutorial_runs(monkeypatch, tmp_path):
    for folder in ("observations", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path / "examples")
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)
    names = {}
    for cell in json.loads(Path("tutorial.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    annual = names["result"]["annual"]
    assert annual["building_q05"] < annual["q05"] < annual["mean"] < annual["q95"] < annual["building_q95"]


def run_command(cli, arguments):
    with ExitStack() as stack:
        if DOCUMENTED_SCHEDULER in arguments:
            cluster = LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None, worker_dashboard_address=None)
            arguments[arguments.index(DOCUMENTED_SCHEDULER)] = stack.enter_context(cluster).scheduler_address
        run = cli(*arguments)
    assert run.code == 0, run.err
    assert "NOT CONVERGED" not in run.err
    assert "--verbose" in arguments or len(run.out.splitlines()) <= 32
    for page in re.findall(r"eport: (.*)", run.out):
        assert Path(page).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor in [
                re.sub("[?']", "", title.lower().replace(" ", "-"))
                for title in re.findall("^#+ (.*)", path.read_text(), re.M)
            ]
