import io
import re

from heliolinc_db import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_bar_with_a_long_label_fits_the_terminal(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "REDRAW_SECONDS", -1)
    progress.show_progress(True)
    with progress.Progress(f"reading {'/folder' * 30}/night.csv", 4) as bar:
        bar.advance(2)
    lines = re.findall(r"\x1b\[K([^\r]+)", terminal.getvalue())
    assert len(lines) == 2 and all(70 < len(line) < 80 for line in lines)
    assert re.fullmatch(r"reading /.*\.\.\..*/night\.csv \[#{12} {12}\] 50%", lines[1])
