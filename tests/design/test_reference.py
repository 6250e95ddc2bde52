from tests.cases import assert_matches, cases
from tests.designs import run_fixed, run_sequential


@cases("fixed_design")
def test_one_analysis_matches_the_reference(case):
    assert_matches(case, run_fixed(case), ignore=("power_score_variance", "z_sd_score"))


@cases("sequential")
def test_sequential_methods_match_the_reference(case):
    assert_matches(case, run_sequential(case))
