"""Past each limit of docs/limits.md comes a clear refusal, under caps on memory and CPU time."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import gzip, json, resource, sys
from functools import reduce
import numpy as np
from nphstat import *
from nphstat import statistics
from tests.examples import DELAYED as trial, tied_data

resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120,) * 2)
one, data = Exponential(median=9), tied_data(1)
weights = [FlemingHarrington(i % 3, i // 3) for i in range(1000)]
many = {"duration": range(10**5), "event": [1] * 10**5, "group": range(10**5)}
stepped = trial.replace(hazard_ratio=Steps([0.7] * 1000, np.arange(1, 1000) / 30))
greater = MaxCombo(weights[:2], alternative="greater")

def written(content):
    with open("file", "wb") as file:
        file.write(content)
    return "file"

for call in json.load(sys.stdin):
    try:
        eval(call)
        print("accepted", flush=True)
    except ValueError as error:
        print(" ".join(str(error).split()), flush=True)
"""
REFUSALS = {
    "MaxCombo(weights).test(data)": "1 to 20 weights",
    "GroupSequential(LogRank(), 10**9).power(trial)": "at most 100",
    "GroupSequential(LogRank(), [1 - 1e-7, 1]).power(trial)": "0.001%",
    "GroupSequential(MaxCombo(), 9).power(trial)": "at most 32 statistics",
    "GroupSequential(MaxCombo(weights[:2]), 16).power(trial)": "faces",
    "GroupSequential(greater, 10, futility=FixedBounds(-1)).power(trial)": "8 interim looks",
    "KGroupLogRank().test(many)": "5,000",
    "statistics.pairwise_logrank_test(range(501), range(501))": "2 to 500",
    "LogRank(n_permutations=10**9).test(data)": "at most 1e+08",
    "trial.replace(strata={i: Stratum(1e-4) for i in range(10**4)})": "at most 1000",
    "sample_arms(dict.fromkeys(range(1001), one), trial.enrollment)": "at most 1000",
    "PiecewiseExponential(np.ones(10**6 + 1), np.arange(1, 10**6 + 1))": "limit is 10000",
    "Enrollment(rates=[1] * 10**5, durations=[1] * 10**5)": "at most 10,000",
    "reduce(lambda model, _: Mixture([model] * 2, [0.5] * 2), range(100), one)": "levels deep",
    "reduce(lambda rule, t: rule | Time(t), range(10**4), Time(1))": "32 conditions",
    "LogRank().power(stepped, method='delta')": "10,000",
    "trial.replace(enrollment__rates=[1e9]).sample()": "10,000,000 subjects",
    "simulate(trial, [LogRank()] * 101)": "1 to 100 tests",
    "simulate(trial, LogRank(), n_trials=10**8)": 'keep="summary"',
    "simulate(trial, LogRank(), n_trials=10**11, keep='summary')": "at most 1e+10",
    "forecast(trial.sample(1), 400, n=500, n_draws=10**9)": "n_draws must be",
    "read_table(written(gzip.compress(bytes(2**20)) * 5000))": "GiB",
    "load(written(b'#' * 2**24))": "10 MiB",
    "load(written(b'format = 1\\\\ntrial = ' + b'[' * 10**5))": "not valid TOML",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
def test_each_limit_is_a_clear_refusal(tmp_path):
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    options = {"cwd": tmp_path, "env": os.environ | threads, "capture_output": True, "text": True}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], input=json.dumps(list(REFUSALS)), **options
    )
    answers = dict(zip(REFUSALS, done.stdout.splitlines(), strict=False))
    assert done.returncode == 0, (list(REFUSALS)[len(answers)], done.stderr)
    assert {call: answer for call, answer in answers.items() if REFUSALS[call] not in answer} == {}
