import pytest

from tests.analyses import run_analysis
from tests.cases import assert_matches, load_cases

CASES = load_cases("analysis")
LABELS = ("stratum", "groups")


def ids(case):
    return case["id"]


@pytest.mark.parametrize("case", [c for c in CASES if c["kind"] != "error"], ids=ids)
def test_analyses_match_the_reference(case):
    got = run_analysis(case)
    assert_matches(case, got, ignore=LABELS)
    for name in case["expected"].keys() & LABELS:
        assert list(map(str, got[name])) == list(map(str, case["expected"][name]))


MESSAGES = {
    "one group": "has one group",
    "three groups in two arm test": "has 3 groups",
    "no events": "no events",
    "zero variance": "zero variance",
    "time past follow up": "past the follow-up",
    "log log at survival 0 or 1": "'log-log' is undefined",
    "milestone before any event": "before any event",
    "corrected variance with one event": "has one event",
    "infinite hazard ratio": "0 or infinite",
    "negative time": "negative value",
}


@pytest.mark.parametrize("case", [c for c in CASES if c["kind"] == "error"], ids=ids)
def test_degenerate_data_are_refused_for_the_right_reason(case):
    reason = case["expected"]["error"]
    message = (
        "missing value" if reason.startswith("missing") else MESSAGES.get(reason, "event_value")
    )
    with pytest.raises(ValueError, match=message):
        run_analysis(case)
