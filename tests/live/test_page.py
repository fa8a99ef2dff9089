"""The page's server and the page itself, in front of a loop that takes one step when the test says so."""

import http.client
import json
import queue
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from optional_tools import browser_page

import ddsmpc
from ddsmpc.live.background import in_thread
from ddsmpc.live.page.server import serving
from tests.live.rig import BOUND, PATIENCE, Heater, Rig, logged, wait_until

TOKEN = "a-token-for-the-tests"
KEY = {"Authorization": f"Bearer {TOKEN}"}
COMMANDS = {"/mode": {"automatic": True}, "/setpoint": {"output": "T", "value": 40}, "/refit": {}}


@contextmanager
def running(rig, controller=None):
    """Gives the page's address, and a function that takes more steps."""
    loop, allowed, asleep = rig.prepare(controller, automatic=False), queue.Queue(), threading.Semaphore(0)
    sleep = rig.clock.sleep

    def when_allowed(seconds):
        asleep.release()
        sleep(allowed.get() * seconds)

    def take(steps):
        for _ in range(steps):
            allowed.put(1)
            assert asleep.acquire(timeout=PATIENCE)

    rig.clock.sleep = when_allowed
    with serving(loop, "127.0.0.1", 0, TOKEN) as server:
        run = in_thread(loop.run)
        try:
            assert asleep.acquire(timeout=PATIENCE)
            yield server.url, take
        finally:
            rig.ticker.stopped = True
            allowed.put(0)
            run.result(PATIENCE)


def request(url, path, body=None, headers=()):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    text = body if body is None or isinstance(body, str) else json.dumps(body)
    connection.request("GET" if body is None else "POST", path, text, dict(headers))
    reply = connection.getresponse()
    return reply.status, reply.read().decode()


def test_a_request_without_the_token_or_from_elsewhere_changes_nothing(tmp_path):
    rig = Rig(tmp_path)
    with running(rig) as (url, take):
        port, said = urlsplit(url).port, list(rig.said)
        elsewhere = [
            {"Origin": "http://other.example"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"},
            {"Host": f"localhost.other.example:{port}"},
            {"Host": "["},
        ]
        tokens = [{}, {"Authorization": "Bearer "}, {"Authorization": f"Bearer {TOKEN[:-1]}é"}]
        for path, command in COMMANDS.items():
            for headers in (*tokens, *(KEY | each for each in elsewhere)):
                assert request(url, path, command, headers)[0] == 403
            assert request(url, path, headers=KEY)[0] == 404
        assert {request(url, "/state", headers=each)[0] for each in elsewhere} == {403}
        assert not any(TOKEN in request(url, path)[1] for path in ("/", "/state", "/page.js"))
        assert request(url, "/server.py")[0] == request(url, "/../loop.py")[0] == 404
        take(2)
        assert (rig.plant.writes, rig.said, rig.column("setpoint.T")) == ([], said, ["50"] * 3)

        tunnel = {"Host": "localhost:9", "Origin": "http://localhost:9"}
        assert request(url, "/mode", COMMANDS["/mode"], KEY | tunnel)[0] == 200
        take(2)
        assert len(rig.plant.writes) == 2


def test_a_bad_command_is_refused_with_its_cause(tmp_path):
    rig = Rig(tmp_path)
    with running(rig) as (url, take):
        for value, cause in [
            ("80", "trips at"),
            ("NaN", "finite"),
            ("1e999", "finite"),
            ('"40"', "not a command"),
        ]:
            status, text = request(url, "/setpoint", f'{{"output": "T", "value": {value}}}', KEY)
            assert status in (400, 409) and cause in text
        assert "not tracked" in request(url, "/setpoint", {"output": "X", "value": 1}, KEY)[1]
        for body in ("", "[", "[" * 4000, '{"automatic": "false"}', '{"automatic": 1}'):
            assert request(url, "/mode", body, KEY)[0] == 400
        take(3)
        state = json.loads(request(url, "/state?since=1")[1])
    assert [row["index"] for row in state["rows"]] == [2, 3]
    assert (state["mode"], state["setpoints"]) == ("watching", [["T", 50]])


def test_a_port_that_is_taken_is_one_clear_error(tmp_path):
    loop = Rig(tmp_path).prepare()
    with serving(loop, "127.0.0.1", 0, TOKEN) as server, pytest.raises(ddsmpc.SettingsError, match="--port"):
        serving(loop, "127.0.0.1", server.server_address[1], TOKEN).__enter__()


@pytest.mark.slow
def test_a_browser_changes_the_setpoint_and_sees_an_alert(tmp_path):
    name = "<img src=x onerror=\"document.title='run'\">"
    data = ddsmpc.Recording(logged().u, logged().y, input_names=["heater"], output_names=[name])
    bound = ddsmpc.Bound(**BOUND | {"output": name})
    controller = ddsmpc.tune(data, setpoint=50, input_limits=(0, 100), constraints=[bound])
    outputs = {"T": None, name: {"address": "T", "trip": [5, 80]}}
    rig, asked, errors = Rig(tmp_path, Heater(30), outputs=outputs, controller=None), [], []
    with browser_page(tmp_path) as page:
        page.set_default_timeout(1000 * PATIENCE)
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        with running(rig, controller) as (url, take):
            page.goto(url)
            page.click("#automatic")
            page.wait_for_selector("#refusal:has-text('needs the token')")
            assert rig.loop.mode == "watching"

            page.goto(f"{url}#token={TOKEN}")
            page.click("#automatic")
            page.wait_for_selector("#mode.automatic")
            page.locator("input:visible").fill("57.5")
            page.click("button:visible:text-is('Set')")
            page.wait_for_selector("#events:has-text('is now 57.5')")
            take(50)
            assert rig.plant.temperature == pytest.approx(57.5, abs=0.3) and TOKEN not in page.url
            page.wait_for_selector("#violations:has-text('0 of 50')")
            for kind in ("value", "setpoint", "bound", "band", "plan"):
                assert page.locator(f"svg.output path.{kind}").evaluate("path => path.getTotalLength()") > 20

            rig.plant.false_reading = float("nan")
            take(1)
            page.wait_for_selector("#alerts:has-text('cannot be read')")
            assert name in page.inner_text("#alerts") and page.inner_text("section h2") == name
            assert page.locator("img").count() == 0
            rig.plant.false_reading = None
            page.click("#watch")
            wait_until(lambda: rig.loop.mode == "watching")
            page.click("#refit")
            page.wait_for_selector("#events li:text-matches('No refit|better model')")
        page.wait_for_selector("#offline:visible")
    assert errors == [] and all(each.startswith(url) for each in asked)
