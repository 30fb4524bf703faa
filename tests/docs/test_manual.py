"""Runs the manual. Each page gets a new database, and a folder that holds the files of `files`.

In order, it runs each line of an `sh` block that starts with `heliolinc-db`, each `python` block
and each `sql` block, which must give rows. Each line of an `output` block must be among those that
the block before it printed, with `...` for any text. Blocks of other kinds are not run.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from heliolinc_db.cli.main import main
from heliolinc_db.cli.reference import command_reference
from heliolinc_db.jobs.demo import demo_sky, write_demo_files
from heliolinc_db.simulation.files import write_detections
from heliolinc_db.store.core.connection import connect

ROOT = Path(__file__).parents[2]
# The pages that are run, with the fixture of the database from which each starts.
PAGES = {
    "README.md": "url",
    "docs/tutorial.md": "url",
    "docs/reference/python.md": "url",
    "docs/how-to/evaluation.md": "demo_url",
    "docs/how-to/report.md": "demo_url",
    "docs/how-to/follow-up.md": "demo_url",
    "docs/how-to/exposures.md": "demo_url",
    "docs/how-to/brightness.md": "demo_url",
    "docs/how-to/positions.md": "demo_url",
    "docs/how-to/alerts.md": "demo_url",
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The tutorial's files, and the same sky under usual column names."""
    write_demo_files(folder := tmp_path_factory.mktemp("files"))
    write_detections(folder / "detections.csv", demo_sky()[1])
    (folder / "incoming").mkdir()
    shutil.copy(folder / "next-night.csv", folder / "incoming")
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
def test_the_page_runs(page, files, tmp_path, monkeypatch, request, capfd):
    url, names = request.getfixturevalue(PAGES[page]), {}
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"))
    if not blocks:
        pytest.skip(f"{page} has no code")
    if page != "docs/tutorial.md":  # It makes its own.
        shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HELIOLINC_DB", url)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with connect(url) as connection:
        for language, block in blocks:
            printed = capfd.readouterr().out
            if language == "output":
                for line in block.splitlines():
                    pattern = ".*".join(map(re.escape, line.split("...")))
                    assert re.search(f"(?m)^{pattern}$", printed), (line, printed)
            elif language == "sh":
                for command in commands(block):
                    assert run_command(command) == 0, command
            elif language == "python":
                exec(compile(block, page, "exec"), names)
            elif language == "sql":
                cursor = connection.execute(block)
                while cursor.nextset():
                    pass
                assert cursor.rowcount, block
                for row in cursor.fetchall() if cursor.description else ():
                    print(*row)
        assert connection.execute("SELECT FROM linkages").rowcount > 250


def test_commands_are_found_in_a_block():
    block = 'pip install .\nheliolinc-db link \\\n --all  # it\'s all\nheliolinc-db sql "A\nB"\n'
    found = [shlex.split(command, comments=True)[1:] for command in commands(block)]
    assert found == [["link", "--all"], ["sql", "A\nB"]]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_between_pages_lead_somewhere():
    broken = [
        f"{page.name}: {target}#{anchor}"
        for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
        for target, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8"))
        if not (there := page.parent / target if target else page).exists()
        or (anchor and anchor not in anchors(there))
    ]
    assert broken == []


def test_the_command_reference_is_the_parsers():
    page = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    assert page == command_reference(), "run python -m heliolinc_db.cli.reference, as that says"
    assert "|  |" not in page, "an argument has no help"


def test_the_architecture_names_files_that_exist():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    walk = page[page.index("## From a file") : page.index("## A run")]
    paths = []
    for name in re.findall(r"`([\w/]+\.py)`", walk):
        paths.append(ROOT / "heliolinc_db" / name if "/" in name else paths[-1].with_name(name))
    assert len(paths) > 30 and [path for path in paths if not path.exists()] == []
