import os
import signal

import joblib
import pandas as pd
import pytest

from nphstat import LogRank, MaxCombo, compare_simulations, simulate
from tests.examples import DELAYED, STEADY, STRATIFIED

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    # Without these, the status pages would listen on every interface.
    page = "127.0.0.1:0"
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": page}
    loopback["scheduler_kwargs"] = {"dashboard_address": page, "dashboard": False}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **loopback
        ) as cluster,
        distributed.Client(cluster) as own,
    ):
        yield own


def test_a_grid_is_the_same_on_a_cluster(client):
    arguments = {
        "trials": {"steady": STEADY, "late": DELAYED},
        "tests": LogRank(),
        "n_trials": 5000,
        "random_state": 1,
    }
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
        spread = compare_simulations(**arguments)
    assert stream.data
    pd.testing.assert_frame_equal(spread, compare_simulations(**arguments), check_exact=True)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_run_is_the_same_when_a_worker_dies(client):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_a_worker(done, total):
        if victims and done > total / 5:
            os.kill(victims.pop(), signal.SIGKILL)

    with joblib.parallel_config(backend="dask"):
        spread = simulate(
            STRATIFIED, MaxCombo(), n_trials=60_000, random_state=1, progress=kill_a_worker
        )
    assert not victims
    alone = simulate(STRATIFIED, MaxCombo(), n_trials=60_000, random_state=1)
    pd.testing.assert_frame_equal(spread.results, alone.results, check_exact=True)
