"""A server on 127.0.0.1 that answers as the World Bank's and UCI's APIs do, with made-up data.

The reply formats are those that wbgapi 1.0.14 and ucimlrepo 0.0.7 parse.
"""

import json
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit
from zlib import crc32

import pytest

from submodspec.datasets.world_bank import INDICATORS, LIFE_EXPECTANCY

COUNTRIES = {"USA": "United States", "NAM": "Namibia", "CIV": "Côte d'Ivoire", "EQL": "=1+1"}
COUNTRIES |= {f"X{i:02}": f"Land, no. {i}" for i in range(8)}
AGGREGATES = {"WLD": "World", "HIC": "High income"}
ECONOMIES = dict(sorted((COUNTRIES | AGGREGATES).items()))
GAP = ("SP.POP.TOTL", "X03", 2006)
RETIRED, EMPTY = "EN.OLD.CODE", "EN.NO.VALUES"
SERIES = [LIFE_EXPECTANCY, *INDICATORS, "NEW.CODE", EMPTY]
PAGE = 10
HTML = b"<!DOCTYPE html>\n<html>\n<body>Service unavailable</body>\n</html>\n"
XML = b'<?xml version="1.0"?>\n<error><message id="160">No such data</message></error>\n'
INSTEAD = {
    "html": HTML,
    "html 503": HTML,
    "json 500": b'{"status": 500, "message": "Internal server error"}',
    "json 503, no message": b'{"status": 503}',
}

CARS = "name,power,weight,fuel,mpg,price\n" + "".join(
    f"car {i},{'?' if i == 2 else 90 + i * i % 17},{900 + 31 * i},{'?ab'[i % 3]},{40 - i}.5,{i}\n"
    for i in range(20)
)
ROLES = {"name": "ID", "power": "Feature", "weight": "Feature", "fuel": "Feature", "mpg": "Target"}
ONE_TARGET, TWO_TARGETS, NOT_IMPORTABLE, UNKNOWN, OVERLISTED = 9, 10, 11, 12, 13


def value(code, iso3, year):
    """What the server holds for one indicator, economy and year."""
    if code == EMPTY or (code, iso3, year) == GAP:
        return None
    return crc32(f"{code}{iso3}{year}".encode()) % 10_000 / 8 - 100


def paged(rows, query):
    """One page of `rows`, and its header. Like the Bank, the server caps the size of a page."""
    page, size = int(query["page"][0]), min(PAGE, int(query["per_page"][0]))
    header = {"page": page, "pages": -(-len(rows) // size), "per_page": size, "total": len(rows)}
    return header, rows[(page - 1) * size : page * size]


def economy(iso3):
    group = {"id": "NA" if iso3 in AGGREGATES else "ECS", "iso2code": "", "value": ""}
    record = {"id": iso3, "iso2Code": iso3[1:], "name": ECONOMIES[iso3]}
    record |= dict.fromkeys(["capitalCity", "longitude", "latitude"], "")
    return record | dict.fromkeys(["region", "adminregion", "incomeLevel", "lendingType"], group)


def observation(code, iso3, year):
    variable = [
        {"concept": "Country", "id": iso3, "value": ECONOMIES[iso3]},
        {"concept": "Series", "id": code, "value": "An indicator"},
        {"concept": "Time", "id": f"YR{year}", "value": str(year)},
    ]
    return {"variable": variable, "value": value(code, iso3, year)}


def world_bank(parts, query):
    match parts:
        case ["country", "all"]:
            return paged([economy(iso3) for iso3 in ECONOMIES], query)
        case ["region"]:
            return paged([{"id": "", "code": "ECS", "iso2code": "Z7", "name": "Europe"}], query)
        case ["incomelevel" | "lendingtype"]:
            return paged([{"id": "HIC", "iso2code": "XD", "value": "High income"}], query)
        case ["sources", "2", "concepts"]:
            concepts = [{"id": name, "value": name} for name in ("Country", "Series", "Time")]
            header, rows = paged(concepts, query)
            return header | {"source": [{"id": "2", "concept": rows}]}
        case ["sources", "2", "time", "all"]:
            years = [{"id": f"YR{year}", "value": str(year)} for year in range(2000, 2012)]
            header, rows = paged(years, query)
            return header | {"source": [{"id": "2", "concept": [{"id": "time", "variable": rows}]}]}
        case ["sources", "2", "series", "all"]:
            header, rows = paged([{"id": code, "value": "An indicator"} for code in SERIES], query)
            concept = {"id": "series", "variable": rows}
            return header | {"source": [{"id": "2", "concept": [concept]}]}
        case ["sources", "2", "series", code, *_] if code not in [*SERIES, RETIRED]:
            return XML
        case ["sources", "2", "series", code, "country", "all", "time", times]:
            if code != RETIRED and all(time.startswith("YR") for time in times.split(";")):
                years = [int(time[2:]) for time in times.split(";")]
                data = [observation(code, iso3, year) for iso3 in ECONOMIES for year in years]
                header, rows = paged(data, query)
                return header | {"source": {"id": "2", "data": rows}}
    text = "The indicator was not found. It may have been deleted or archived."
    return [{"message": [{"id": "175", "key": "Invalid format", "value": text}]}]


def uci(id, url):
    if id == UNKNOWN:
        return {"status": 404, "message": "Dataset not found"}
    roles = ROLES | {"price": "Target" if id == TWO_TARGETS else "Other"}
    data = {
        "uci_id": id,
        "name": "Made-up cars",
        "data_url": None if id == NOT_IMPORTABLE else f"{url}/static/public/{id}/data.csv",
        "num_instances": 25 if id == OVERLISTED else 20,
        "dataset_doi": None,
        "creators": [],
        "intro_paper": None,
        "additional_info": {"summary": "Made up."},
        "variables": [{"name": name, "role": role} for name, role in roles.items()],
    }
    return {"status": 200, "statusText": "OK", "data": data}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def body(self):
        address = urlsplit(self.path)
        query, parts = parse_qs(address.query), address.path.strip("/").split("/")
        if parts[0] == "static":
            return CARS.encode()
        if parts[0] == "api":
            return json.dumps(uci(int(query["id"][0]), self.server.url)).encode()
        reply = world_bank(parts[2:], query)
        return reply if reply is XML else json.dumps(reply).encode()

    def do_GET(self):
        fault = self.server.fault_for(self.path)
        if fault == "stall":
            self.server.closing.wait()
        if fault in ("stall", "hang up"):
            return
        body = INSTEAD.get(fault) or self.body()
        self.send_response(503 if fault == "html 503" else 200)
        if fault != "cut, no length":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        with suppress(ConnectionError):
            if fault == "drip":
                while not self.server.closing.wait(0.05):
                    self.wfile.write(b" ")
            else:
                self.wfile.write(body[: len(body) // 2] if fault.startswith("cut") else body)


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.closing = [], threading.Event()
        self.fail("", "", times=0)

    def fail(self, fault, where, times=1000):
        """Answer the next `times` requests whose address holds `where` with `fault`."""
        self.fault, self.where, self.times = fault, where, times

    def fault_for(self, path):
        self.requests.append(path)
        if self.where in path and self.times:
            self.times -= 1
            return self.fault
        return ""


@pytest.fixture
def server(monkeypatch, tmp_path):
    """The server, with both libraries pointed at it, an empty cache and no SUBMODSPEC_DATA.

    The libraries' own addresses are never put back, so not even a download that outlives its test
    can reach them.
    """
    import ucimlrepo.fetch

    wb = pytest.importorskip("wbgapi")
    server = Server()
    server.cache = tmp_path / "cache"
    wb.endpoint, ucimlrepo.fetch.API_BASE_URL = f"{server.url}/v2", f"{server.url}/api/dataset"
    for remembered in (wb.source._concepts, wb.time._time_values, wb.economy._localized_metadata):
        remembered.clear()
    wb.economy._class_data = None
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SUBMODSPEC_CACHE", str(server.cache))
    monkeypatch.delenv("SUBMODSPEC_DATA", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.closing.set()
    for thread in threading.enumerate():
        if thread.name == "submodspec download":
            thread.join(10)
    server.shutdown()
    server.server_close()
