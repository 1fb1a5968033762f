"""Third-party files that the project may not redistribute: pinned, checked by hash, and cached."""

import hashlib
import os
import time
from pathlib import Path
from typing import NamedTuple

from epikit._cache import cache_folder

__all__ = ["DataUnavailable", "fetch"]


class DataUnavailable(OSError):
    """A file is neither on this computer nor within reach. The message says how to supply it."""


class _Source(NamedTuple):
    repository: str
    commit: str
    path: str
    sha256: str


_REQUIRE = "EPIKIT_REQUIRE_DOWNLOADS"
_HOST = "https://raw.githubusercontent.com"
_TIMEOUT = 5, 30  # seconds of silence before a try fails: while connecting, and while reading
_PAUSES = 0.5, 2  # seconds between tries; short, since a reader with no network waits for them
_FURTHER_PAUSES = 10, 30, 60  # when the files are required
_SOURCES = {
    # Counts from China's health commissions; MIT licence.
    "Wuhan-2019-nCoV.csv": _Source(
        "canghailan/Wuhan-2019-nCoV",
        "dd96c7981cb77a2d1b016afd40867f6237be2124",
        "Wuhan-2019-nCoV.csv",
        "c8db123db23e0870c425dbbbd2403186ffc7283a9ac64633ab2d16b23f5de3ca",
    ),
    # Collated by Johns Hopkins CSSE; PDDL.
    "countries-aggregated.csv": _Source(
        "datasets/covid-19",
        "732e86d25bb2b763e27d21c7559fc7a5bf8b04ab",
        "data/countries-aggregated.csv",
        "ea93847e054da890c5fe534000f96a87235616186433ffd405d7e38745bc95ab",
    ),
    # Collected and reviewed by Lauer et al.; no licence stated.
    "nCoV-IDD-traveler-data.csv": _Source(
        "HopkinsIDD/ncov_incubation",
        "8de0417bafb5c5fd05fcff97e8869ec015bf1933",
        "data/nCoV-IDD-traveler-data.csv",
        "830f8da13333c3a36eed5f37bdd39b0d3877ae3987fd276e1b481ea2ab494249",
    ),
    # Wuhan's confirmed cases by date of onset, from Hao et al.; no licence stated.
    "Covid19CasesWH.csv": _Source(
        "chaolongwang/SAPHIRE",
        "176e61c731f0c5f63aba689c7eac197e022a0126",
        "data/Covid19CasesWH.csv",
        "792f38a249cf5655aa87320ad288a6fbb88c2ad53d0421714d69979237d945f5",
    ),
    # Influenza on Tristan da Cunha, from the LSHTM course, after Mantle and Tyrrell; MIT licence.
    "flu_tdc_1971.csv": _Source(
        "sbfnk/mfiidd",
        "e6a53cbb9b6e93f1c574d9dca28fe48d4569efad",
        "data/flu_tdc_1971.csv",
        "3204b76ff64903c3fdb598a95ddeebcfb2819cc82e6b67f4650daa313f346fb5",
    ),
    # Traced pairs, collated by Hart, Maini and Thompson from five studies; CC0.
    "transmission_pair_data.xlsx": _Source(
        "will-s-hart/COVID-19-Infectiousness-Profile",
        "b7b503f7854f60570eb8f6dfac6e69ec1288a3ae",
        "Data/transmission_pair_data.xlsx",
        "f9ed165006e13c5c5415d5ff1fab2c7a1e1e388c4b3fae99c1f29bd12fcb9a59",
    ),
    # Reports, travel and populations of 375 cities, from Li et al.; Apache-2.0.
    "Data.zip": _Source(
        "SenPei-CU/COVID-19",
        "0356d8d94d51b5000c32a4560d719225aec84721",
        "Data.zip",
        "06d4313e7753f1a58547dcdaa60f55082363348a1030ebe3ca68ef0f0b05279b",
    ),
    # Onsets in Wuhan and abroad, which Kucharski et al. took from Huang, Liu and WHO; GPL-3.0.
    "time_series_data_lancet_huang_et_al.csv": _Source(
        "adamkucharski/2020-ncov",
        "81dbea323894de510583fdb7757f0aaa0f3e7e2a",
        "stoch_model_V2_paper/data/time_series_data_lancet_huang_et_al.csv",
        "490076aaeeff80d8e441d421ab4341294b6945fd11ef8a402e86f64ac0d7574a",
    ),
    "time_series_data_bioRvix_Liu_et_al.csv": _Source(
        "adamkucharski/2020-ncov",
        "81dbea323894de510583fdb7757f0aaa0f3e7e2a",
        "stoch_model_V2_paper/data/time_series_data_bioRvix_Liu_et_al.csv",
        "584608ba11159cc356fbbb357860d95aa55424e706dc9aad9a5fb49799040547",
    ),
    "time_series_WHO_report.csv": _Source(
        "adamkucharski/2020-ncov",
        "81dbea323894de510583fdb7757f0aaa0f3e7e2a",
        "stoch_model_V2_paper/data/time_series_WHO_report.csv",
        "bb7c7a7cc5e31e9eb8261c6d8b72f5aa4988603cc8cf76d1a40e657d00d8aecd",
    ),
    # Mpox by date of diagnosis, from New York City's Health Department; no licence stated.
    "mpox-nyc-2022-08-05.csv": _Source(
        "nychealth/monkeypox-data",
        "c737168bc7a6e35a55b7c4791825b2879a4711d4",
        "trends/cases-by-day.csv",
        "0b6f619b3e2df65777cd3ca74626e7a034d5db8a12b8dee4e669ddf66ebfefc7",
    ),
    "mpox-nyc-final.csv": _Source(
        "nychealth/monkeypox-data",
        "97fdcd7687c6799f7a7725c8ca4f4b8ab2c7d339",
        "trends/cases-by-day.csv",
        "72def801244ccfb742220497150e01d8643d3985f5ed0dfd7a37cc2005b3b1f3",
    ),
}


def fetch(name: str) -> Path:
    """The path of a verified copy of a pinned file, downloaded if need be.

    The folder `EPIKIT_DATA_DIR` is searched first and never written to. Next comes the cache,
    which `EPIKIT_CACHE_DIR` moves. `EPIKIT_OFFLINE=1` forbids a download. A copy with the wrong
    hash is never used. A download that fails on the way is tried three times.

    Args:
        name: A file that the manual's page on data lists, such as `Covid19CasesWH.csv`.

    Raises:
        DataUnavailable: There is no sound copy and none could be downloaded.
        RuntimeError: The same, after six tries, with `EPIKIT_REQUIRE_DOWNLOADS=1`. The chapters
            do not catch this one, so none falls back to its stored estimates.
    """
    if name not in _SOURCES:
        raise ValueError(f"No download is called {name!r}. There are: {', '.join(_SOURCES)}.")
    source = _SOURCES[name]
    url = f"{_HOST}/{source.repository}/{source.commit}/{source.path}"
    cache = cache_folder() / "downloads"
    found, problems = _search(name)
    if found:
        return found
    if _is_on("EPIKIT_OFFLINE"):
        problems.append("EPIKIT_OFFLINE forbids downloading it")
    elif failure := _download(url, source.sha256, cache / name):
        problems.append(failure)
    else:
        return cache / name
    raise (RuntimeError if _is_on(_REQUIRE) else DataUnavailable)(
        f"{name} is not available: {'; '.join(problems)}. Save {url} as {cache / name}, "
        "or in a folder that EPIKIT_DATA_DIR names."
    )


def local_copies() -> list[str]:
    """The names of the pinned files that are at hand. If they are required, all are fetched.

    The book's build asks this first, so it stops at once and reuses no run made without them.
    """
    if _is_on(_REQUIRE):
        return [fetch(name).name for name in _SOURCES]
    return [name for name in _SOURCES if _search(name)[0]]


def _is_on(variable: str) -> bool:
    return os.environ.get(variable, "").lower() not in ("", "0", "false", "no")


def _search(name: str) -> tuple[Path | None, list[str]]:
    """A sound copy on this computer, if any, and what was wrong with other copies."""
    own = os.environ.get("EPIKIT_DATA_DIR")
    problems: list[str] = []
    cache = cache_folder() / "downloads"
    for folder in [Path(own).expanduser(), cache] if own else [cache]:
        try:
            if hashlib.sha256((folder / name).read_bytes()).hexdigest() == _SOURCES[name].sha256:
                return folder / name, problems
            problems.append(f"the copy in {folder} has the wrong hash")
        except FileNotFoundError, NotADirectoryError:
            continue
        except OSError as error:
            problems.append(f"the copy in {folder} cannot be read ({error.strerror})")
    return None, problems


def _download(url: str, sha256: str, target: Path) -> str | None:
    """Download to `target`, or say why not. Only what may pass is tried again."""
    from requests import RequestException

    for pause in (0, *_PAUSES, *(_FURTHER_PAUSES if _is_on(_REQUIRE) else ())):
        time.sleep(pause)
        try:
            _retrieve(url, sha256, target)
            return None
        except RequestException as error:
            status = getattr(error.response, "status_code", None)
            cause = f"HTTP {status}" if status else type(error).__name__
            failure = f"the download failed ({cause})"
            if status and status < 500 and status not in (408, 429):  # too slow; too many requests
                break
        except OSError as error:
            return f"the download failed ({error.strerror or type(error).__name__})"
        except ValueError:
            failure = "the download has the wrong hash"
    return failure


def _retrieve(url: str, sha256: str, target: Path) -> None:
    """One try. pooch moves only a verified file into place."""
    import pooch

    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")  # its progress lines would put local paths into a chapter's output
    try:
        pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent, downloader=downloader)
    finally:
        logger.setLevel(level)
