import io
import sys
from types import SimpleNamespace

import pytest

import sstpref
from sstpref import progress
from sstpref.progress import showing, with_bar


@with_bar
def job(progress=None):
    progress("Fitting <b>[red]seal\x1b[2J: 1 of 4")
    inner()
    return "result"


@with_bar
def inner(progress=None):
    progress("Inner")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def notebook(monkeypatch):
    """What a kernel is asked to show, in order. A new output is None."""
    shown = []

    def display(bundle, raw, display_id):
        shown.append(None)
        return SimpleNamespace(update=lambda bundle, raw: shown.append(bundle["text/html"]))

    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None)))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "_NOTEBOOK_INTERVAL", -1)
    return shown


def test_a_script_is_quiet_unless_it_asks(capsys):
    assert job() == "result" and capsys.readouterr() == ("", "")
    job(progress=True)
    assert capsys.readouterr().err.startswith("Fitting")


def test_a_log_gets_a_line_for_each_stage(capsys):
    with showing(True) as say:
        for text in ("Fitting: 1", "Fitting: 2", "Mapping"):
            say(text)
    assert capsys.readouterr() == ("", "Fitting: 1\nMapping\n")


@pytest.mark.parametrize("choice", [None, False])
def test_a_terminal_gets_a_bar_unless_it_declines(monkeypatch, capsys, choice):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    job(progress=choice)
    drawn = terminal.getvalue()
    assert ("Fitting <b>[red]seal [2J: 1 of 4" in drawn and "━" in drawn) if choice is None else not drawn
    assert "Inner" not in drawn and not capsys.readouterr().out


def test_a_notebook_gets_one_bar_which_goes_at_the_end(notebook):
    job()
    assert notebook.count(None) == 1 and notebook[-1] == ""
    assert '<progress value="0.250">' in notebook[-2] and "Fitting &lt;b&gt;" in notebook[-2]


def test_the_bar_goes_after_an_error_and_the_next_job_has_one(notebook):
    with pytest.raises(KeyboardInterrupt), showing(None):
        raise KeyboardInterrupt
    assert notebook[-1] == ""
    job()
    assert notebook.count(None) == 2


@pytest.mark.filterwarnings("ignore::sstpref.SstprefWarning")
@pytest.mark.parametrize("kind", ["fit", "validation", "batch"])
def test_long_jobs_show_one_bar_unasked(notebook, tmp_path, kind):
    tracks = sstpref.simulate(seed=1, readings=15, geographic=True)[0]
    quick = {"sampling": "ignorable", "preset": "paper", "max_nodes": 150}
    if kind == "fit":
        tracks.pref.fit(**quick)
    elif kind == "validation":
        tracks.pref.cross_validate(2, workers=1, **quick)
    else:
        sstpref.batch(tracks, tmp_path / "cube.zarr", workers=1, **quick)
    assert notebook.count(None) == 1
    assert any(("evaluation" if kind == "fit" else "<progress value=") in markup for markup in notebook[1:])


def test_a_wrong_choice_is_refused():
    with pytest.raises(sstpref.InputError, match="True, False"):
        job(progress="yes")
