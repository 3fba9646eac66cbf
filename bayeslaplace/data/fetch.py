"""Downloading daily records from KNMI's public service."""

import datetime
import hashlib
import http.client
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import platformdirs
import xarray as xr

from ..messages import listed, warn
from ..messages.waiting import progress
from .atomic import atomic_path
from .knmi_answer import HEADER, checked_answer
from .read import read_stations

KNMI_URL = "https://www.daggegevens.knmi.nl/klimatologie/daggegevens"
_FIRST_DAY = datetime.date(1901, 1, 1)
_SETTLED_AFTER = datetime.timedelta(days=90)  # recent days may yet be added or corrected
_MOST_BYTES = 50_000_000  # a year of one variable at every station is under 1 MB
_BY_HAND = (
    "If the service has closed, download each station's file by hand, as in "
    "https://cdn.knmi.nl/knmi/map/page/klimatologie/gegevens/daggegevens/etmgeg_260.zip, "
    "and read them with bl.read_stations(files, stations=...)."
)


def fetch_knmi(
    start: str | datetime.date,
    end: str | datetime.date,
    stations: Iterable[int | str] | None = None,
    *,
    variable: str = "FXX",
    cache: str | os.PathLike[str] | bool = True,
    timeout: float = 60,
    retries: int = 3,
    progressbar: bool = True,
    url: str = KNMI_URL,
) -> xr.DataArray:
    """Download daily records, with their stations' coordinates, from KNMI.

    The data are the Royal Netherlands Meteorological Institute's: credit it where you show them.
    This follows the protocol that KNMI documents, but has not been tried against the
    live service.

    Parameters
    ----------
    start, end : str or date
        The first and last day, as in ``"2001-10-01"``.
    stations : list, optional
        KNMI's station numbers, such as ``[260, 310]``. By default, all.
    variable : str
        KNMI's name for it. The default is the day's highest gust, returned in m/s.
    cache : path or bool
        A folder that keeps each year's download; True for your user cache, False for none.
        The last 90 days are always downloaded afresh.
    timeout : float
        Seconds to wait for the service.
    retries : int
        Further attempts after a time-out, a broken connection or a server error.
    progressbar : bool
        Show progress, on a terminal or in a notebook.
    url : str
        Another address that speaks the same protocol. KNMI's Data Platform does not.

    Returns
    -------
    DataArray
        On (time, site), as from `read_stations`.
    """
    first, last = _day("start", start), _day("end", end)
    if first > last:
        raise ValueError(f"start ({first}) is after end ({last}). Swap them.")
    first, last = max(first, _FIRST_DAY), min(last, datetime.date.today())
    numbers = _station_numbers(stations)
    if not re.fullmatch(r"[A-Za-z0-9]+", variable):
        raise ValueError(f"variable is one of KNMI's names, such as FXX, not {variable!r}.")
    if urllib.parse.urlsplit(url).scheme not in ("http", "https"):
        raise ValueError(f"url must start with https:// or http://, not {url!r}.")
    if retries < 0 or not timeout > 0:
        raise ValueError("retries cannot be negative, and timeout must be positive.")
    query = {"stns": ":".join(numbers) or "ALL", "vars": variable.upper()}
    folder = platformdirs.user_cache_path("bayeslaplace") / "knmi" if cache is True else cache

    years = range(first.year, last.year + 1) if first <= last else range(0)
    files, empty, partial = [], [], []
    with TemporaryDirectory() as scratch:
        # A year at a time keeps each answer small, and lets a broken download resume.
        for year in progress(years, "Years from KNMI", progressbar):
            span = max(first, datetime.date(year, 1, 1)), min(last, datetime.date(year, 12, 31))
            form = urllib.parse.urlencode(
                {"start": f"{span[0]:%Y%m%d}", "end": f"{span[1]:%Y%m%d}", **query}
            )
            settled = span[1] < datetime.date.today() - _SETTLED_AFTER
            digest = hashlib.sha256(f"{url}?{form}".encode()).hexdigest()[:16]
            name = f"{query['vars']}-{year}-{digest}.txt"
            kept = Path(folder).expanduser() / name if folder and settled else None
            if kept and kept.is_file():
                files.append(kept)
                continue
            answer = _download(url, form, timeout, retries)
            try:
                coverage = checked_answer(answer, span, numbers, query["vars"])
            except ValueError as error:
                raise ValueError(
                    f"{url} gave a wrong answer for {year}: {error}. It was not kept. {_BY_HAND}"
                ) from None
            if not coverage.has_values:
                empty.append(year)
                continue
            if coverage.absent_days and settled:
                partial.append(f"{coverage.absent_days} in {year}")
            # Days that are absent may be the service's fault, so they are asked for again.
            files.append(kept if kept and not coverage.absent_days else Path(scratch) / name)
            files[-1].parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(files[-1], overwrite=True) as draft:
                draft.write_bytes(answer)
        if not files:
            raise ValueError(f"KNMI has no records from {start} to {end} at these stations.")
        records = read_stations(files, variable=variable)

    if empty:
        warn(
            f"KNMI sent no {query['vars']} for {listed(empty, 30)}, so the records leave that out. "
            "If these stations were measuring then, try again later."
        )
    if partial:
        warn(
            f"Days are absent from KNMI's answer: {listed(partial, 30)}. If these stations were "
            "measuring then, try again later."
        )
    if "lon" not in records.coords:
        warn("KNMI's answer lists no station coordinates. Add lon and lat before fitting.")
    if absent := [number for number in numbers if number not in records["site"].values]:
        warn(f"KNMI has no {query['vars']} for station {listed(absent)} in this period.")
    return records


def _day(name: str, day: str | datetime.date) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(day)).date()
    except ValueError:
        raise ValueError(f"{name} must be a day such as 2001-10-01, not {day!r}.") from None


def _station_numbers(stations: Iterable[int | str] | None) -> list[str]:
    if stations is None:
        return []
    asked = [stations] if isinstance(stations, int | str) else stations
    numbers = sorted({str(station) for station in asked})
    if not numbers or not all(re.fullmatch("[0-9]+", number) for number in numbers):
        raise ValueError(f"stations are KNMI's numbers, such as [260, 310], not {numbers}.")
    return numbers


class _SameRequest(urllib.request.HTTPRedirectHandler):
    """urllib would follow a redirect without the form, and get some default days instead."""

    def redirect_request(self, request: Any, answer: Any, *details: Any) -> Any:  # type: ignore[override]
        address = details[-1]
        if urllib.parse.urlsplit(address).scheme not in ("https", request.type):
            return None
        return urllib.request.Request(address, request.data, request.headers)


def _download(url: str, form: str, timeout: float, retries: int) -> bytes:
    for attempt in range(retries + 1):
        if attempt:
            time.sleep(min(2**attempt / 2, 30))
        try:
            return _ask(url, form, timeout)
        except urllib.error.HTTPError as error:
            error.close()
            problem = f"HTTP {error.code} {error.reason}"
            if error.code < 500 and error.code not in (408, 429):
                raise OSError(
                    f"{url} refused the request ({problem}). Check the stations and the variable. "
                    f"{_BY_HAND}"
                ) from error
        except (OSError, http.client.HTTPException) as error:
            problem = str(getattr(error, "reason", error))
    raise OSError(
        f"Could not download from {url} in {retries + 1} attempts ({problem}). Check your "
        f"connection and try again: the years already in the cache are kept. {_BY_HAND}"
    )


def _ask(url: str, form: str, timeout: float) -> bytes:
    request = urllib.request.Request(url, form.encode(), {"User-Agent": "bayeslaplace"})
    with urllib.request.build_opener(_SameRequest).open(request, timeout=timeout) as response:
        answer = response.read(_MOST_BYTES)
        if len(answer) == _MOST_BYTES:
            raise ValueError(f"{url} sent over {_MOST_BYTES:,} bytes for one year. Check url=.")
        if response.length:
            raise http.client.HTTPException("the answer was cut short")
    if not HEADER.search(answer):
        words = re.sub(r"<[^>]*>", " ", answer[:5000].decode(errors="replace")).split()
        raise ValueError(
            f"{url} did not answer with KNMI's daily data, but with {' '.join(words)[:150]!r}. "
            f"Check the stations and the variable. {_BY_HAND}"
        )
    return answer
