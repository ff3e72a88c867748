"""The FRED client and `jaxdsge data`, against a server that follows FRED's documentation."""

import base64
import datetime
import json
import logging
import os
import shutil
import traceback
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import urllib3

import jaxdsge as jd
from jaxdsge.cli import main
from jaxdsge.data import download, fred as client

KEY = "abcdefghijklmnopqrstuvwxyz123456"
VINTAGE = datetime.date(2015, 11, 27)
CLOSED_PORT = os.environ["JAXDSGE_FRED_API_URL"]
STEPS = {"GDP": "QS", "GDPDEF": "QS", "DFF": "D"}


def observations(name, day):
    """Levels that grow by 1 per cent a month, but for GDP, whose revision has it grow faster."""
    dates = pd.date_range("2010-01-01", pd.Timestamp(day) - pd.Timedelta(days=60), freq=STEPS.get(name, "MS"))
    rate = {"GDP": 0.02 if day < "2016" else 0.03, "CNP16OV": 0, "DFF": 0}.get(name, 0.01)
    months = 12 * (dates.year - 2010) + dates.month
    values = [repr(float(v)) for v in 5 * np.exp(rate * months)]
    if name == "DFF":
        values[358::365] = "." * len(values[358::365])
    return list(zip(dates.strftime("%F"), values, strict=True))


def refusal(message):
    return 400, json.dumps({"error_code": 400, "error_message": f"Bad Request.  {message}"})


def answer(path, query):
    if path == "/csv":
        rows = observations(query["id"], "2017-03-15")
        return 200, f"observation_date,{query['id']}\n" + "".join(f"{d},{v.strip('.')}\n" for d, v in rows)
    day = query.get("realtime_start", "2017-03-15")
    if query.get("api_key") != KEY:
        return refusal(f"The value {query.get('api_key')} for variable api_key is not registered.")
    if query["series_id"] == "NOSUCH":
        return refusal("The series does not exist.")
    if day < "2011":
        return refusal("The series does not exist in ALFRED but may exist in FRED.")
    assert (
        query["file_type"] == "json"
        and query.get("realtime_end", day) == day
        and int(query["limit"]) <= 100_000
    )
    rows = [{"date": d, "value": v} for d, v in observations(query["series_id"], day)]
    page = rows[int(query["offset"]) :][: int(query["limit"])]
    return 200, json.dumps({"realtime_start": day, "count": len(rows), "observations": page})


@pytest.fixture
def fred(server, monkeypatch):
    monkeypatch.setenv("FRED_API_KEY", KEY)
    server.answer = answer
    return server


def failure(name="GDP", vintage=VINTAGE, key=KEY):
    """The message, after checking that the key is nowhere in the exception or those behind it."""
    with pytest.raises(jd.DataError) as caught:
        client.fetch(name, vintage)
    error = caught.value
    while error is not None:
        assert key not in "".join(traceback.format_exception(error)) + repr(vars(error))
        error = error.__context__
    return str(caught.value)


def test_vintages_differ_and_are_cached_without_the_key(fred, monkeypatch, tmp_path):
    model = jd.models.an_schorfheide()
    for vintage, growth in (("2015-11-27", 3), ("160812", 6)):
        data = jd.build_data(model, vintage=vintage, end="2015Q2")
        np.testing.assert_allclose(data.values, np.tile([growth, 12, 5], (21, 1)))
    assert len(fred.requests) == 10
    monkeypatch.delenv("FRED_API_KEY")
    assert jd.build_data(model, vintage=VINTAGE, end="2015Q2").values[0, 0] == pytest.approx(3)
    files = list((tmp_path / "cache/fred").iterdir())
    assert len(fred.requests) == len(files) == 10
    assert not any(KEY in file.name + file.read_text() for file in files)


def test_cache_format_1_is_read_and_damage_is_fetched_again(fred, tmp_path):
    (folder := tmp_path / "cache/fred").mkdir(parents=True)
    entry = Path(shutil.copy(Path(__file__).with_name("fred_cache_1.json"), folder / "GDP_2015-11-27.json"))
    np.testing.assert_array_equal(client.fetch("GDP", VINTAGE), [100.5, np.nan])
    entry.write_text('{"format": 1, "obs')
    assert len(client.fetch("GDP", VINTAGE)) == 23


def test_paging_and_the_keyless_csv_agree(fred, monkeypatch, tmp_path):
    monkeypatch.setattr(client, "PAGE_SIZE", 1000)
    paged = client.fetch("DFF")
    assert [query["offset"] for _, query in fred.requests] == ["0", "1000", "2000"]
    monkeypatch.delenv("FRED_API_KEY")
    pd.testing.assert_series_equal(client.fetch("DFF"), paged)
    assert paged.isna().sum() == 7 and not (tmp_path / "cache").exists()
    fred.script = [(200, "DATE,GDP\r\n2000-01-01,.\r\n2000-04-01,2\r\n")]
    np.testing.assert_array_equal(client.fetch("GDP"), [np.nan, 2])


@pytest.mark.parametrize(
    "body", ["<html>Sorry</html>", b"PK\x03\x04\xff", "", "DATE,GDP\n2000-01-01,x", "DATE,GNP"]
)
def test_a_body_that_is_not_the_series(fred, monkeypatch, body):
    fred.script = [(200, body)] * 2
    assert "not a whole series" in failure()
    monkeypatch.delenv("FRED_API_KEY")
    assert "not a whole series" in failure(vintage=None)


def test_429_and_5xx_are_retried_boundedly(fred):
    fred.script = [(429, "", {"Retry-After": 7}), (500, ""), (503, "", {"Retry-After": 9999})]
    assert len(client.fetch("GDP")) == 29 and fred.waits == [7, 4, 60]
    fred.script = [(500, "")] * 5 + [(423, '<error code="423" message="Locked &amp; busy"/>')]
    assert "HTTP 500" in failure() and len(fred.script) == 1
    assert "Locked & busy" in failure() and fred.waits[3:] == [4, 8, 16]


def test_refusals_pass_on_the_servers_words(fred, monkeypatch):
    assert "NOSUCH" in (message := failure("NOSUCH")) and "does not exist" in message
    assert "no vintage that early" in failure(vintage=datetime.date(1990, 1, 1))
    fred.script = [
        (200, json.dumps({"realtime_start": day, "count": 0, "observations": []}))
        for day in ("2015-11-27", "2020-01-01")
    ]
    assert "no observations" in failure()
    assert "another vintage" in failure()
    monkeypatch.setenv("FRED_API_KEY", "z" * 32)
    assert "not registered. Set FRED_API_KEY" in failure(key="z" * 32)
    assert not fred.waits


def test_what_cannot_succeed_is_not_asked(fred, monkeypatch):
    assert "not a FRED series id" in failure("../GDP&x=1")
    monkeypatch.setenv("FRED_API_KEY", "Secret Key")
    assert "32 lower-case" in failure(key="Secret Key")
    monkeypatch.delenv("FRED_API_KEY")
    assert "needs a key" in failure()
    for vintage, message in (("2999-01-01", "future"), ("2015-13-01", "not a date")):
        with pytest.raises(jd.DataError, match=message):
            jd.build_data(jd.models.an_schorfheide(), vintage=vintage)
    assert not fred.requests


def test_broken_connections(fred, monkeypatch):
    fred.script = [(200, "{", {"Content-Length": 99}), None, None, None]
    assert "cut short" in failure()
    monkeypatch.setattr(download, "TIMEOUT", 0.2)
    assert "timed out" in (message := failure()) and "FRED_API_KEY" not in message and not fred.script
    for address in (CLOSED_PORT, f"{CLOSED_PORT}/a b"):
        monkeypatch.setenv("JAXDSGE_FRED_API_URL", address)
        assert "could not be reached for GDP" in failure()


def test_without_a_key_a_stall_is_retried_and_then_a_key_is_advised(fred, monkeypatch):
    monkeypatch.delenv("FRED_API_KEY")
    monkeypatch.setattr(download, "TIMEOUT", 0.5)
    fred.script = [None, (200, "DATE,GDP\n2000-01-01,2\n")]
    assert client.fetch("GDP").tolist() == [2] and not fred.script
    assert fred.headers["User-Agent"].startswith("Python-urllib/")
    fred.script = [None, None, None, (403, ""), (200, "<html>Are you a robot?</html>")]
    for problem in ("timed out", "HTTP 403", "not a whole series"):
        assert problem in (message := failure(vintage=None)) and "Set FRED_API_KEY" in message


def test_no_log_holds_the_key(fred, caplog):
    caplog.set_level(logging.DEBUG)
    moved = (302, "", {"Location": f"/api?series_id=GDP&api_key={KEY}&file_type=json&limit=99&offset=0"})
    fred.script = [(503, ""), moved]
    assert len(client.fetch("GDP")) == 29 and KEY not in caplog.text
    urllib3.request("GET", os.environ["JAXDSGE_FRED_CSV_URL"] + "?id=MINE")
    assert "id=MINE" in caplog.text


def test_the_environments_proxy_is_used_unless_it_is_bypassed(fred, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://me:p%40ss@127.0.0.1:{fred.server_port}")
    monkeypatch.setenv("JAXDSGE_FRED_API_URL", f"{CLOSED_PORT}/api")
    assert "refused" in failure() and not fred.requests
    monkeypatch.setenv("no_proxy", "")
    assert len(client.fetch("GDP")) == 29 and f"http://{fred.host}" == CLOSED_PORT
    assert fred.headers["Proxy-Authorization"] == f"Basic {base64.b64encode(b'me:p@ss').decode()}"


def test_a_reply_that_is_too_large(fred, monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 100)
    assert "larger than" in failure()


def test_the_command(fred, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    quarters = pd.period_range("2012Q1", "2015Q2", freq="Q")
    pd.DataFrame({"ASACX10": 2.5}, quarters).to_csv("survey.csv")
    command = ["data", "m990", "--vintage", "2015-11-27", "--raw", "survey.csv", "--skip", "BAA"]
    assert main(command) == 0
    out, err = capsys.readouterr()
    path = tmp_path / "save/input_data/data/data_151127.csv"
    assert "obs_tfp stays missing" in err and KEY not in out + err + path.read_text()
    assert {"BAA", "ASACX10", "THREEFYTP10"}.isdisjoint(query["series_id"] for _, query in fred.requests)
    data = jd.load_data(path, jd.models.m990(), columns={"obs_spread": None}).to_pandas()
    assert data.loc["2013Q1", ["obs_gdp", "obs_nominalrate", "obs_longinflation"]].tolist() == pytest.approx(
        [3, 1.25, 0.5]
    )
    assert main(command) == 1 and "--force" in capsys.readouterr().err
    assert main([*command, "--force"]) == 0
