import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from nphstat import PiecewiseFitter, datasets
from tests.cases import shared_file

rdata = pytest.importorskip("rdata")
pytest.importorskip("pooch")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A function that puts a file where the library will look for it, on a loopback server."""
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(datasets, "_SERVER", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("NPHSTAT_DATA", str(tmp_path / "cache"))

        def put(name, content):
            for source in (datasets._SIMTRIAL, datasets._NPH, datasets._NPHPOWER):
                (tmp_path / source.path).mkdir(parents=True, exist_ok=True)
                (tmp_path / source.path / name).write_bytes(content)

        yield put
        server.shutdown()


def test_a_download_is_checked_cached_and_laid_out(served, tmp_path, monkeypatch):
    with pytest.raises(OSError, match="Could not download"):
        datasets.fetch_veteran_lung()
    lung = pd.DataFrame(
        {"SurvTime": [3.0, 5], "censor": [1.0, 0], "Treatment": [0.0, 1], "Age": [60.0, 70]}
    )
    rdata.write_rda(tmp_path / "made.rda", {"lung": lung})
    content = (tmp_path / "made.rda").read_bytes()
    served("lung.rda", content)
    with pytest.raises(ValueError, match="hash"):
        datasets.fetch_veteran_lung()
    monkeypatch.setitem(datasets._HASHES, "lung.rda", hashlib.sha256(content).hexdigest())
    expected = {"duration": [3, 5], "event": [0, 1], "group": [0, 1], "Age": [60, 70]}
    assert datasets.fetch_veteran_lung().to_dict("list") == expected
    served("lung.rda", b"gone")
    assert "Kalbfleisch" in datasets.fetch_veteran_lung().attrs["source"]


@pytest.mark.parametrize(
    ("name", "file", "counts"),
    [
        ("delayed_effect_1", "ex1_delayed_effect.rda", [121, 86, 240, 132]),
        ("delayed_effect_2", "ex2_delayed_effect.rda", [137, 123, 135, 105]),
        ("cure", "ex3_cure_with_ph.rda", [137, 101, 143, 86]),
        ("belly", "ex4_belly.rda", [387, 339, 387, 327]),
        ("widening", "ex5_widening.rda", [79, 65, 86, 48]),
        ("crossing", "ex6_crossing.rda", [145, 111, 145, 113]),
        ("magirr_burman", "mb_delayed_effect.rda", [100, 77, 100, 62]),
        ("veteran_lung", "lung.rda", [69, 64, 68, 64]),
        ("pembrolizumab", "pembro.RData", [300, 264, 301, 237]),
    ],
)
def test_the_published_files_have_their_known_counts(served, name, file, counts):
    served(file, shared_file(f"rda/{file}").read_bytes())
    data = getattr(datasets, f"fetch_{name}")()
    assert data.groupby("group")["event"].agg(["size", "sum"]).to_numpy().ravel().tolist() == counts


@pytest.mark.parametrize(
    ("name", "early", "late"),
    [
        ("delay", 1, 0.6),
        ("crossing", 1.5, 0.55),
        ("widening", 0.9, 0.45),
        ("fading", 0.5, 1),
        ("cure", 0.78, 0.57),
    ],
)
def test_simulated_patterns_have_their_hazard_ratios(name, early, late):
    data = getattr(datasets, f"make_{name}")(100_000, random_state=1)
    rates = PiecewiseFitter([4, 12], by_group=True).fit(data).summary_["rate"]
    assert (rates[1] / rates[0]).tolist()[::2] == pytest.approx([early, late], rel=0.06)
