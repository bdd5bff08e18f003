import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from sdncc_baselines.evaluation.protocol import open_evaluator
from sdncc_baselines.evaluation.references import SHIPPED, read_references
from sdncc_env import InputError
from sdncc_env.scenarios import nab
from support import external_data, make


@pytest.fixture
def server(tmp_path, monkeypatch):
    """On loopback, with two series of its own in published/, which stand in for the real ones."""
    monkeypatch.chdir(tmp_path)
    Path("published").mkdir()
    checksums = {}
    for name, step in ("a.csv", 3), ("b.csv", 5):
        rows = (f"2015-03-0{1 + h // 24} {h % 24:02}:00:00,{1 + h % step}\n" for h in range(7 * 24))
        Path("published", name).write_text("timestamp,value\n" + "".join(rows))
        checksums[name] = hashlib.sha256(Path("published", name).read_bytes()).hexdigest()
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory="published")) as server:
        monkeypatch.setattr(nab, "URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(nab, "SHA256", checksums)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SDNCC_CACHE", "cache")
        monkeypatch.delenv("SDNCC_DATA")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def day_of(name, **arguments):
    env = make(name, **arguments)
    env.reset(seed=1)
    return env.day.fingerprint


def test_the_series_are_fetched_once_on_first_use_and_again_if_damaged(server, sdncc):
    assert "bursty" in sdncc("list", "scenarios").out and not Path("cache").exists()
    expected = day_of("Online-Congested", demand="published")
    assert day_of("Online-Bursty") == expected
    Path("published/a.csv").unlink()
    Path("cache/nab/b.csv").write_text("timestamp,value\n")
    assert day_of("Dynamic-Bursty") == expected


def test_a_download_with_another_checksum_is_not_kept(server):
    Path("published/a.csv").write_text("<html>Log in to use this network</html>")
    with pytest.raises(InputError, match="does not match the known hash"):
        make("Online-Bursty")
    assert not list(Path("cache/nab").iterdir())


def test_without_a_network_the_error_says_what_to_put_where(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(InputError, match=rf"{nab.URL}/a.csv in cache.nab, or .* SDNCC_DATA"):
        make("Online-Bursty")
    shutil.copytree("published", "cache/nab", dirs_exist_ok=True)
    assert day_of("Online-Bursty") == day_of("Online-Congested", demand="published")


def test_the_users_own_folder_is_checked_and_never_written_to(server, monkeypatch):
    monkeypatch.setenv("SDNCC_DATA", "data")
    with pytest.raises(InputError, match=r"data.nab.a.csv, which is missing"):
        make("Online-Bursty")
    shutil.copytree("published", "data/nab")
    shutil.copy("published/a.csv", "data/nab/another.csv")
    assert day_of("Online-Bursty") == day_of("Online-Congested", demand="published")
    Path("data/nab/b.csv").write_text("mine")
    with pytest.raises(InputError, match=r"b.csv, which is not the published file"):
        make("Online-Bursty")
    assert Path("data/nab/b.csv").read_text() == "mine" and not Path("cache").exists()


def test_the_real_test_days_are_those_of_congested_under_the_series_and_have_shipped_bounds():
    for arguments in {"scenario": "congested", "demand": external_data("nab")}, {"scenario": "bursty"}:
        _, evaluator = open_evaluator("sdncc/Online-v0", **arguments)
        days = map(evaluator.fingerprint, range(evaluator.standard_episodes()))
        assert list(days) == list(read_references(SHIPPED / "dynamic-bursty.json"))
