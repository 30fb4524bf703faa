"""Runs the manual. Each page gets a new database, and a folder that holds the files of `files`.

In order, it runs each line of an `sh` block that starts with `heliolinc-db`, each `python` block
and each `sql` block, which must give rows. Each line of an `output` block must be among those that
the block before it printed, with `...` for any text. A `toml` block that opens with a file's name
is written to that file. Blocks of other kinds are not run.
"""

import gzip
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psycopg
import pytest

from heliolinc_db.cli.main import main
from heliolinc_db.cli.reference import command_reference
from heliolinc_db.jobs.demo import demo_sky, write_demo_files
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.files import tracklet_numbers, write_detections
from heliolinc_db.store.core.connection import connect
from tests.catalogs import elements_at, orbit_line
from tests.skies import rows, simulate, value

ROOT = Path(__file__).parents[2]
# The pages that are run, with the fixture of the database from which each starts.
PAGES = {
    "README.md": "url",
    "docs/tutorial.md": "url",
    "docs/reference/python.md": "url",
    "docs/how-to/evaluation.md": "demo_url",
    "docs/how-to/follow-up.md": "demo_url",
    "docs/how-to/positions.md": "demo_url",
    "docs/how-to/catalogue.md": "demo_url",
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
    url = request.getfixturevalue(PAGES[page])
    if page != "docs/tutorial.md":  # It makes its own.
        shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    run_page(page, url, tmp_path, monkeypatch, capfd)
    assert value(url, "SELECT count(*) FROM linkages") > 250


def test_the_nightly_job_delivers_every_alert(files, demo_url, tmp_path, monkeypatch, capfd):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    run_page("docs/how-to/nightly.md", demo_url, tmp_path, monkeypatch, capfd)
    delivered = json.loads((tmp_path / "alerts.jsonl").read_text())
    stored = rows(demo_url, "SELECT alert_id FROM alerts ORDER BY alert_id")
    assert stored and sorted((alert["alert_id"],) for alert in delivered) == stored
    (example,) = json.loads(dict(blocks_of("docs/how-to/nightly.md"))["json"])
    assert list(example) == list(delivered[0])
    assert (tmp_path / "tonight.html").stat().st_size


def test_the_page_on_editing_removes_a_tracklet_and_a_linkage(
    demo_url, tmp_path, monkeypatch, capfd
):
    tracklet = value(
        demo_url,
        "SELECT t.tracklet_id FROM memberships JOIN tracklet_observations t USING (observation_id)"
        " WHERE linkage_id = 12 GROUP BY 1 HAVING count(*) = 2 ORDER BY 1 LIMIT 1",
    )
    ours = {"345": str(tracklet)}
    run_page("docs/how-to/editing.md", demo_url, tmp_path, monkeypatch, capfd, ours)
    assert rows(demo_url, "SELECT linkage_id FROM curated_linkages") == [(12,)]
    assert value(demo_url, "SELECT current_linkage_id(13)") is None


def test_the_page_on_servers_lets_an_analyst_read(
    demo_url, new_database, tmp_path, monkeypatch, capfd
):
    """The page's server is a second database on ours, and its roles get names of their own."""
    server = new_database(empty=True)
    roles = {name: f"{name}_{os.getpid()}" for name in ("linker", "analysts", "ada")}

    def login(name, password):
        return f"{server}{'&' if '?' in server else '?'}user={roles[name]}&password={password}"

    ours = {r"postgresql://\S+": shlex.quote(login("linker", "choose-one"))}
    ours |= {rf"\b{name}\b": role for name, role in roles.items()}
    run_page("docs/how-to/server.md", demo_url, tmp_path, monkeypatch, capfd, ours, sql_url=server)
    with psycopg.connect(login("ada", "choose-another")) as analyst:
        assert analyst.execute("SELECT count(*) FROM linkage_summary").fetchone() == (300,)
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            analyst.execute("SELECT reject_linkage(1, 'a test')")
    with connect(server) as admin:
        for role in roles.values():
            admin.execute(f"DROP OWNED BY {role} CASCADE; DROP ROLE {role}")


def test_the_page_on_the_itf_ends_with_an_extension(url, tmp_path, monkeypatch, capfd):
    """Of five bodies, the last was lost. The MPC takes one link, and refuses another."""
    nights = (60990, 60992, 60995, 60998, 61003)
    sky = simulate(5, survey.nightly_visits(nights), false_per_visit=0)
    body, night = sky.detections["body"], sky.detections["night"]
    elements = elements_at(sky.bodies, 61000)
    lost = {"u": "7", "nopp": 1, "arc": "20 days", "last": "20180101"}
    orbits = [orbit_line("K24O01A", **elements[4], **lost)]
    taken = [orbit_line(f"K25W0{k + 1}A", **elements[k]) for k in range(4)]
    lines = np.array(sky.write(tmp_path / "all").read_text().splitlines(keepends=True))
    order = np.argsort(tracklet_numbers(sky.detections), kind="stable")
    first = min(range(4), key=lambda k: sky.detections["ra_deg"][body == k][0])
    is_new = night == nights[-1]
    for week, listed, seen in (
        (1, orbits, ~is_new),
        (2, [*orbits, taken[first]], is_new | (body != first)),
    ):
        (folder := tmp_path / f"week{week}").mkdir()
        (folder / "itf.txt.gz").write_bytes(gzip.compress("".join(lines[seen[order]]).encode()))
        (folder / "MPCORB.DAT.gz").write_bytes(gzip.compress("\n".join(listed).encode()))
    run_page("docs/how-to/itf.md", url, tmp_path, monkeypatch, capfd)
    batches = [
        [(link.get("designations"), len(link["trksubs"])) for link in document["links"].values()]
        for (document,) in rows(url, "SELECT document FROM submissions ORDER BY submission_id")
    ]
    assert batches[:2] == [[(None, 4)] * 4, [(["K24O01A"], 4)]]
    assert sorted(batches[2], key=str) == [(None, 5), ([f"K25W0{first + 1}A"], 1)]


def blocks_of(page):
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"))
    assert blocks, f"{page} has no code"
    return blocks


def replaced(text, ours):
    """In one pass, so that no pattern meets what another has put in."""
    if not ours:
        return text
    values = list(ours.values())
    return re.sub("|".join(f"({key})" for key in ours), lambda m: values[m.lastindex - 1], text)


def run_page(page, url, folder, monkeypatch, capfd, ours=None, sql_url=None):
    """`ours` has, for patterns of the page's examples, the text to use in their place."""
    names = {}
    blocks = [(language, replaced(block, ours)) for language, block in blocks_of(page)]
    monkeypatch.chdir(folder)
    monkeypatch.setenv("HELIOLINC_DB", url)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with connect(sql_url or url) as connection:
        for language, block in blocks:
            printed = capfd.readouterr().out
            if language == "output":
                for line in block.splitlines():
                    pattern = ".*".join(map(re.escape, line.split("...")))
                    assert re.search(f"(?m)^{pattern}$", printed), (line, printed)
            elif language == "sh":
                for command in commands(block):
                    assert run_command(command) == 0, command
            elif language == "toml" and (named := re.match(r"# (\w+\.toml)\n", block)):
                Path(named[1]).write_text(block)
            elif language == "python":
                exec(compile(block, page, "exec"), names)
            elif language == "sql":
                cursor = connection.execute(block)
                while cursor.nextset():
                    pass
                assert cursor.rowcount, block
                for row in cursor.fetchall() if cursor.description else ():
                    print(*row)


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


def test_pages_that_the_code_names_exist():
    folders = ("heliolinc_db", "schema", "sql", "docker", "benchmarks")
    broken = [
        f"{path.name}: {page}#{anchor}"
        for path in (path for folder in folders for path in (ROOT / folder).rglob("*.*"))
        if path.suffix in (".py", ".sql", ".toml", ".yaml", ".sh")
        for page, anchor in re.findall(r"(docs/[\w/-]+\.md)#?([\w-]*)", path.read_text("utf-8"))
        if not (ROOT / page).exists() or (anchor and anchor not in anchors(ROOT / page))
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
