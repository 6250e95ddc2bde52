"""Example data: simulated patterns of non-proportional hazards, and published trials.

The `fetch_*` functions need the ``io`` extra. They download a file once from its R package's
repository, check its hash, and keep it in the user's cache, or in the folder that the environment
variable ``NPHSTAT_DATA`` names. Those data are under the GPL, and are no part of nphstat.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from nphstat._base.checks import check_integer, import_extra
from nphstat.data._files import read_table
from nphstat.models import Cure, Exponential, Steps
from nphstat.trial import Enrollment, Trial

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "fetch_belly",
    "fetch_crossing",
    "fetch_cure",
    "fetch_delayed_effect_1",
    "fetch_delayed_effect_2",
    "fetch_magirr_burman",
    "fetch_pembrolizumab",
    "fetch_veteran_lung",
    "fetch_widening",
    "make_crossing",
    "make_cure",
    "make_delay",
    "make_fading",
    "make_widening",
]

_MAKE = """Simulate a trial in which {pattern}.

    Subjects enter over 12 months, and are followed for 24 more. The control median is 12 months.

    Parameters
    ----------
    n : int, default 400
        The number of subjects.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        In the standard layout, as from `Trial.sample`.

    Examples
    --------
    >>> len({name}(200, random_state=1))
    200
    """


def _maker(name: str, pattern: str, **effect: Any) -> Callable[..., pd.DataFrame]:
    def make(n: int = 400, *, random_state: Any = None) -> pd.DataFrame:
        enrollment = Enrollment(n=check_integer("n", n, at_least=2), duration=12)
        trial = Trial(control=Exponential(median=12), enrollment=enrollment, follow_up=24, **effect)
        return trial.sample(random_state)

    make.__name__ = make.__qualname__ = name
    make.__doc__ = _MAKE.format(name=name, pattern=pattern)
    return make


make_delay = _maker(
    "make_delay", "the hazard ratio is 1 for 4 months, then 0.6", hazard_ratio=Steps([1, 0.6], [4])
)
make_cure = _maker(
    "make_cure", "experimental cures a fifth", experimental=Cure(0.2, Exponential(median=12))
)
make_crossing = _maker(
    "make_crossing",
    "the hazard ratio is 1.5 for 4 months, then 0.55",
    hazard_ratio=Steps([1.5, 0.55], [4]),
)
make_widening = _maker(
    "make_widening",
    "the hazard ratio falls from 0.9 to 0.45",
    hazard_ratio=Steps([0.9, 0.7, 0.45], [6, 12]),
)
make_fading = _maker(
    "make_fading",
    "the hazard ratio rises from 0.5 to 1",
    hazard_ratio=Steps([0.5, 0.75, 1], [6, 12]),
)


class _Source(NamedTuple):
    path: str  # the repository, the commit and the folder
    licence: str


_SERVER = "https://raw.githubusercontent.com"
_SIMTRIAL = _Source(
    "Merck/simtrial/87748f296b17efb3405705e448c81ae894829fa1/data", "simtrial 1.0.2, GPL-3"
)
_NPHPOWER = _Source(
    "cran/nphPower/5e63679930db966d96adcaddc8cc0e7378bd0999/data", "nphPower 1.0.0, GPL-2 or later"
)
_NPH = _Source("cran/nph/e2fa54d4e719b85ad2c40e9ce8b6b0010bea4f1c/data", "nph 2.1, GPL-3")
_LIN = "Lin RS et al. (2020), Statistics in Biopharmaceutical Research 12, 187-198"
_HASHES = {
    "ex1_delayed_effect.rda": "8ebe3b33a3583be19c178a145b7f7bffea03c5d192d39180f50a23a77f1a265a",
    "ex2_delayed_effect.rda": "e829a6799734b0d44f3a4e43ae33e6a18cfc9682d57169ee4cae4f4d5a0792d9",
    "ex3_cure_with_ph.rda": "92455cdc225842afb151537c194d0ab8c4b21319e4be266a9ae366817533b313",
    "ex4_belly.rda": "7f00f913a6dbae6f9991f4ca64e6b9abd22d5f45d53c96c8670dc6f62d2dce2f",
    "ex5_widening.rda": "052d5ffbff2632a8f4b5c03550041f7b998f3309989d7a0605c6479e28463150",
    "ex6_crossing.rda": "013d0d508814360d8e7a207858086e7be985730e8dbe0e261344665de46af906",
    "mb_delayed_effect.rda": "22decc618d08cbb3a3601964f37a6065fe18221b1946d249c03407bf0ffe9214",
    "lung.rda": "1e4d3cdafb41d021361946ad7c5ee30722e052e6394786c64f23bfac9e951394",
    "pembro.RData": "a596e906263f2e07463523154b8a3d1cbb090702177a9e8a64e0f30d2784f1a2",
}

_FETCH = """Download {what}.

    From {credit}; as published in the R package {licence}.

    Parameters
    ----------
    cache : str or path, optional
        The folder that keeps the file.

    Returns
    -------
    DataFrame
        ``duration``, ``event`` and ``group`` (1 for experimental), then the file's other columns.
        The credit is in ``attrs["source"]``.
    """


def _download(source: _Source, file: str, cache: Any) -> str:
    pooch = import_extra("pooch", "io")
    url = f"{_SERVER}/{source.path}/{file}"
    folder = cache or os.environ.get("NPHSTAT_DATA") or pooch.os_cache("nphstat")
    try:
        return str(pooch.retrieve(url, f"sha256:{_HASHES[file]}", fname=file, path=folder))
    except OSError as error:
        raise OSError(
            f"Could not download {url} ({type(error).__name__}). Check the connection, or put "
            f"that file in {folder}. The make_* functions need no network."
        ) from error


def _fetcher(
    name: str,
    what: str,
    file: str,
    columns: tuple[str, str, str] = ("month", "evntd", "trt"),
    source: _Source = _SIMTRIAL,
    credit: str = _LIN,
) -> Callable[..., pd.DataFrame]:
    def fetch(*, cache: str | os.PathLike[str] | None = None) -> pd.DataFrame:
        table = read_table(_download(source, file, cache))
        duration, event, group = (table.pop(column) for column in columns)
        table.insert(0, "group", group.isin([1, "experimental"]).astype(int))
        table.insert(0, "event", (event == (0 if event.name == "censor" else 1)).astype(int))
        table.insert(0, "duration", duration.astype(float))
        table.attrs["source"] = f"{credit}; R package {source.licence}"
        return table

    fetch.__name__ = fetch.__qualname__ = name
    fetch.__doc__ = _FETCH.format(what=what, credit=credit, licence=source.licence)
    return fetch


_DIGITISED = "in months, digitised from published curves"
fetch_delayed_effect_1 = _fetcher(
    "fetch_delayed_effect_1",
    f"a 2:1 trial with a delayed effect, {_DIGITISED}",
    "ex1_delayed_effect.rda",
)
fetch_delayed_effect_2 = _fetcher(
    "fetch_delayed_effect_2",
    f"a 1:1 trial with a delayed effect, {_DIGITISED}",
    "ex2_delayed_effect.rda",
)
fetch_cure = _fetcher(
    "fetch_cure", f"a trial with a cured fraction, {_DIGITISED}", "ex3_cure_with_ph.rda"
)
fetch_belly = _fetcher(
    "fetch_belly", f"a trial whose curves part and rejoin, {_DIGITISED}", "ex4_belly.rda"
)
fetch_widening = _fetcher(
    "fetch_widening", f"a trial with a growing effect, {_DIGITISED}", "ex5_widening.rda"
)
fetch_crossing = _fetcher(
    "fetch_crossing", f"a trial with crossing curves, {_DIGITISED}", "ex6_crossing.rda"
)
fetch_magirr_burman = _fetcher(
    "fetch_magirr_burman",
    "a simulated trial with a delayed effect, in months",
    "mb_delayed_effect.rda",
    ("tte", "event", "treatment"),
    credit="a scenario of Magirr D, Burman CF (2019), Statistics in Medicine 38, 3782-3790",
)
fetch_veteran_lung = _fetcher(
    "fetch_veteran_lung",
    "the Veterans' Administration lung cancer trial, in days",
    "lung.rda",
    ("SurvTime", "censor", "Treatment"),
    _NPHPOWER,
    "Kalbfleisch JD, Prentice RL (1980), The Statistical Analysis of Failure Time Data",
)
fetch_pembrolizumab = _fetcher(
    "fetch_pembrolizumab",
    "overall survival in KEYNOTE-048, in years, digitised from its published curves",
    "pembro.RData",
    ("time", "event", "group"),
    _NPH,
    "Burtness B, Harrington KJ, Greil R, et al. (2019), The Lancet 394, 1915-1928",
)
