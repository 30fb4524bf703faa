"""Runs the manual. Each page gets a new database, and a folder that holds the files of `files`.

In order, it runs each line of an `sh` block that starts with `heliolinc-db`, each `python` block
and each `sql` block, which must give rows. Blocks of other kinds, such as `console`, are not run.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from heliolinc_db.cli.main import main
from heliolinc_db.jobs.demo import demo_sky
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import write_detections, write_tracklets, write_truth
from heliolinc_db.store.core.connection import connect

ROOT = Path(__file__).parents[2]
# The pages that are run, with the fixture of the database from which each starts.
PAGES = {
    "README.md": "url",
    "docs/tutorial.md": "url",
    "docs/python.md": "url",
    "docs/evaluation.md": "demo_url",
    "docs/report.md": "demo_url",
    "docs/follow-up.md": "demo_url",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory, write_catalogue):
    """The demo's sky in several forms, a later night, its truth, and a catalogue of a part."""
    folder, (bodies, detections) = tmp_path_factory.mktemp("files"), demo_sky()
    later = survey.observe_bodies(np.random.default_rng(1), bodies, survey.nightly_visits([61008]))
    (folder / "incoming").mkdir()
    for name in ("next-night.csv", "incoming/next-night.csv"):
        write_detections(folder / name, later, len(detections))
    write_detections(folder / "detections.csv", detections)
    write_tracklets(folder / "tracklets.obs", detections)
    write_truth(folder / "truth.csv", detections, bodies)
    write_catalogue(folder / "MPCORB.DAT", bodies[:20])
    rows = [line.split(",")[:5] for line in (folder / "detections.csv").read_text().splitlines()]
    rows[0] = ["id", "t", "alpha", "delta", "mag"]
    (folder / "my-survey.csv").write_text("".join(f"{','.join(row)}\n" for row in rows))
    return folder


def commands(block):
    """A command goes on over a backslash or an open quote."""
    pending = ""
    for line in block.replace("\\\n", "").splitlines(keepends=True):
        if pending or line.startswith("heliolinc-db "):
            try:
                shlex.split(pending := pending + line, comments=True)
            except ValueError:
                continue
            yield pending
            pending = ""
    assert not pending, "a quote is not closed"


def run_command(command):
    """In this process, unless it needs a shell."""
    if re.search(r"[|<>;&*$~]", re.sub(r"""(?s)"[^"]*"|'[^']*'|#.*""", "", command)):
        own = f'heliolinc-db() {{ {shlex.quote(sys.executable)} -m heliolinc_db "$@"; }}\n'
        return subprocess.call(["bash", "-eo", "pipefail", "-c", own + command])
    return main(shlex.split(command, comments=True)[1:])


@pytest.mark.database
@pytest.mark.parametrize("page", PAGES)
def test_the_page_runs(page, files, tmp_path, monkeypatch, request):
    url, names = request.getfixturevalue(PAGES[page]), {}
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"))
    if not blocks:
        pytest.skip(f"{page} has no code")
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setenv("HELIOLINC_DB", url)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with connect(url) as connection:
        for language, block in blocks:
            if language == "sh":
                for command in commands(block):
                    assert run_command(command) == 0, command
            elif language == "python":
                exec(compile(block, page, "exec"), names)
            elif language == "sql":
                cursor = connection.execute(block)
                while cursor.nextset():
                    pass
                assert cursor.rowcount, block
        assert connection.execute("SELECT FROM linkages").rowcount > 250


def test_commands_are_found_in_a_block():
    block = 'pip install .\nheliolinc-db link \\\n --all  # it\'s all\nheliolinc-db sql "A\nB"\n'
    found = [shlex.split(command, comments=True)[1:] for command in commands(block)]
    assert found == [["link", "--all"], ["sql", "A\nB"]]


def test_links_between_pages_lead_somewhere():
    broken = [
        f"{page.name}: {target}"
        for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
        for target in re.findall(r"\]\(([^):#]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    walk = page[page.index("## From a file") : page.index("## A run")]
    paths = []
    for name in re.findall(r"`([\w/]+\.py)`", walk):
        paths.append(ROOT / "heliolinc_db" / name if "/" in name else paths[-1].with_name(name))
    assert len(paths) > 30 and [path for path in paths if not path.exists()] == []
