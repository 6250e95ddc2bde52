import contextlib
import os
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nphstat
from nphstat import Events, GroupSequential, LogRank, MaxCombo, Monitor, load, storage
from tests.examples import DELAYED, STRATIFIED, every_test, rules, trials

SAVED = Path(__file__).parent / "saved"
FILES = {path.stem: path.read_text(encoding="utf-8") for path in sorted(SAVED.glob("*.toml"))}
WEIGHTS = [
    None,
    nphstat.Crossing(0.3),
    nphstat.MagirrBurman(4),
    nphstat.EarlyZero(2),
    nphstat.Wilcoxon(),
]
BOUNDS = [
    None,
    nphstat.PocockSpending(),
    nphstat.UserSpending([0.1, 1]),
    nphstat.WangTsiatisBounds(0.2),
    nphstat.FixedBounds([np.inf, 2]),
]
one_sided = st.sampled_from(
    [*every_test(4, alternative="greater").values(), MaxCombo(WEIGHTS, alternative="greater")]
)
plans = one_sided | st.builds(
    GroupSequential,
    st.sampled_from([LogRank(alternative="greater"), MaxCombo(WEIGHTS[:3], alternative="greater")]),
    st.sampled_from([2, [0.6, 1], [Events(15), Events(30)]]),
    efficacy=st.sampled_from(BOUNDS),
    futility=st.sampled_from([None, nphstat.KimDeMetsSpending(3), nphstat.FixedBounds(-1)]),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "design.toml"


def reopened(item, path):
    item.save(path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return load(path)


@given(trials(), rules)
def test_a_trial_comes_back_equal(path, trial, rule):
    for own in (trial, trial.replace(end=rule)):
        assert reopened(own, path) == own


@given(trials(), plans, st.sampled_from([None, 0.8]), st.booleans())
def test_a_design_comes_back_equal(path, trial, plan, power, whole):
    design = plan.design(trial, power)
    design = design.rounded() if whole else design
    again = reopened(design, path)
    assert (again, again.power) == (design, design.power)
    assert again.trial.date_of(again.looks[-1]) == pytest.approx(design.duration)
    assert reopened(plan, path) == plan


@pytest.mark.parametrize("test", [LogRank(), MaxCombo()])
def test_a_saved_monitor_goes_on_as_the_first_would(path, test):
    monitor = Monitor(GroupSequential(test, 3).design(STRATIFIED).rounded())
    for events in (0, 100, 200):
        again = reopened(monitor, path)
        assert again == monitor
        data = STRATIFIED.sample(1, cut=Events(events + 100))
        assert again.partial_fit(data).test() == monitor.partial_fit(data).test()


@pytest.mark.filterwarnings("error")
def test_files_of_format_1_open_for_ever():
    opened = {path.stem: load(path) for path in SAVED.glob("*.toml")}
    assert opened["trial-1"].strata["low"].control.quantile(0.5) == pytest.approx(18)
    assert opened["trial-1"].end == (Events(300) & nphstat.Enrolled(400, 6)) | nphstat.Time(50)
    assert opened["test-1"].estimator[1].weights[2] == nphstat.EarlyZero({"low": 2, "high": 4})
    assert (opened["design-1"].n, opened["design-1"].events) == (440, 344)
    assert opened["by-hand-1"].n == 704
    looks = opened["monitor-1"].test().summary
    assert looks[["events", "decision"]].to_numpy().tolist() == [[20, "continue"]]


def test_pickles_of_the_first_release_open():
    for name, item in pickle.loads((SAVED / "release-1.pickle").read_bytes()).items():
        assert item == load(SAVED / f"{name}.toml")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("median = 8", "median = 9"),
        ("power = 0.9\nsolve", "power = 0.8\nsolve"),
        ("looks = 2", "looks = [0.6, 1]"),
        ("efficacy = [2.7", "efficacy = [2.8"),
    ],
)
def test_edited_inputs_keep_the_figures_and_warn(old, new):
    assert old in FILES["design-1"]
    with pytest.warns(UserWarning, match="no longer follow"):
        design = storage.loads(FILES["design-1"].replace(old, new))
    assert design.n == 440
    assert "no longer follow" in repr(design.table())


@pytest.mark.parametrize(
    ("key", "value"), [("drift", "nan"), ("solve_for", "0"), ("events", "[nan, 1]")]
)
def test_damaged_figures_are_refused(key, value):
    with pytest.raises(ValueError, match=key):
        storage.loads(re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", FILES["design-1"]))


def test_a_function_is_refused_and_the_old_file_stays(path):
    DELAYED.save(path)
    with pytest.raises(ValueError, match=r"trial\.hazard_ratio is the function sqrt"):
        DELAYED.replace(hazard_ratio=np.sqrt).save(path)
    assert load(path) == DELAYED


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    DELAYED.save(tmp_path / "a.toml")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        STRATIFIED.save(tmp_path / "a.toml")
    assert [load(file) for file in tmp_path.iterdir()] == [DELAYED]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_windows_editor_opens(path, encoding):
    path.write_bytes(FILES["by-hand-1"].replace("\n", "\r\n").encode(encoding))
    assert load(path).n == 704


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("follow_up = 16", "folow_up = 16", "Did you mean 'follow_up'"),
        ('"Steps"', '"Stepz"', "Did you mean 'Steps'"),
        ('"Steps"', '"os.system"', "unknown type"),
        ('"Steps"', '"read_table"', "unknown type"),
        ("format = 1", "format = 2", "Upgrade nphstat"),
        ("format = 1", "", "format = 1"),
        ("[design]", "[desing]", "Did you mean 'design'"),
        ("median = 12", "median = -1", r"trial\.control: median must be"),
        ("n = 500", "n = 1e-300", "subjects must be"),
        ("median = 12", "median = ", "not valid TOML"),
        ("ratio = 1\n", f"ratio = {'[' * 50}{']' * 50}\n", "nested more than"),
    ],
)
def test_a_mistake_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        storage.loads(FILES["by-hand-1"].replace(old, new))


VALUES = [
    "0",
    "-1",
    "1e308",
    "1e-300",
    "nan",
    "inf",
    "true",
    '"x"',
    "[]",
    "{}",
    "[[1]]",
    "2024-01-01",
    "9" * 400,
    '{ type = "None" }',
    '{ type = "Peto" }',
    "0.5",
    "3",
]
TOKEN = re.compile(r'"[^"]*"|-?\d[\d.e+-]*|\[[^\[\]{}]*\]|\{[^{}]*\}|true|false')


def mutated(text, choose):
    """The text with one value replaced, or one line dropped."""
    token = choose(
        [x for x in TOKEN.finditer(text) if "#" not in text[: x.start()].rpartition("\n")[2]]
    )
    value = choose([*VALUES, None])
    if value is None:
        return text[: text.rfind("\n", 0, token.start()) + 1] + text[text.find("\n", token.end()) :]
    return text[: token.start()] + value + text[token.end() :]


@given(st.sampled_from(list(FILES)), st.randoms(use_true_random=False))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_opens_or_gives_a_value_error(name, random):
    with contextlib.suppress(ValueError):
        item = storage.loads(mutated(FILES[name], random.choice))
        assert storage.loads(item._toml()) == item
