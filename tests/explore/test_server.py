"""The explorer's server, through its own socket."""

import asyncio
import base64
import http.client
import json
import signal
import subprocess
import sys
from contextlib import closing
from urllib.parse import urlsplit

import numpy as np
import pytest
from exploring import DECAY, exploring, request
from scipy import stats
from support import MODELS, SHIPPED, shipped
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import compartc
from compartc.explore import conversation


def status(url, path=None, **headers):
    parts = urlsplit(url)
    with closing(http.client.HTTPConnection(parts.netloc, timeout=60)) as connection:
        connection.request("GET", parts.path if path is None else path, headers=headers)
        return connection.getresponse().status


async def connect(url, origin="own"):
    origin = f"http://{urlsplit(url).netloc}" if origin == "own" else origin
    headers = {"Origin": origin} if origin else {}
    return await websocket_connect(HTTPRequest(f"{url.replace('http', 'ws', 1)}socket", headers=headers))


def talk(url, *steps):
    """Each step is text to send, a function to call, or a list of the kinds to wait for. Gives all that came."""

    async def run():
        socket, answers = await connect(url), []
        for step in (["file"], *steps):
            if isinstance(step, str):
                await socket.write_message(step)
            elif callable(step):
                step()
            else:
                for kind in step:
                    answers.append(json.loads(await asyncio.wait_for(socket.read_message(), 200)))
                    while answers[-1]["kind"] != kind:
                        answers.append(json.loads(await asyncio.wait_for(socket.read_message(), 200)))
        socket.close()
        return answers

    return asyncio.run(run())


def last(answers, kind):
    return [answer for answer in answers if answer["kind"] == kind][-1]


def numbers(text):
    return np.frombuffer(base64.b64decode(text), "<f8")


def test_curves_data_likelihood_fit_and_saved_values_are_right(tmp_path):
    values, times = {"k": 0.3, "n[south]": 3100}, np.array([1, 2, 4])
    with exploring(tmp_path) as explorer:
        answers = talk(
            explorer.url,
            request(values=values, outputs=["seen", "X"]),
            ["draw", "loglik"],
            request("fit", estimate=["k"]),
            ["fit"],
            request("save", values=values),
            ["save"],
            request(values=values, strata={"town": 1}, number=2),
            ["loglik"],
        )
        assert explorer.params["k"] == 0.3 and explorer.params["n"].tolist() == [1000, 3100]
    (seen, total), (south,) = (answer["panels"] for answer in answers if answer["kind"] == "draw")
    assert [panel["title"] for panel in (total, south)] == ["X[total over town]", "X[south]"]
    np.testing.assert_allclose(numbers(total["bands"]), np.tile(4100 * np.exp(-0.3 * times), 5))
    np.testing.assert_allclose(numbers(south["runs"]), 3100 * np.exp(-0.3 * times))
    assert numbers(seen["data"]).tolist() == [1, 2, 4, 1481, 1097, 603, 0, 0, 0]
    exact = stats.poisson.logpmf([[370, 274, 151], [1111, 823, 452]], np.outer([500, 1550], np.exp(-0.3 * times)))
    assert last(answers, "loglik")["text"] == f"{exact.sum():.2f} (exact)"
    assert last(answers, "fit")["values"]["k"] == pytest.approx(0.3, abs=0.002)
    (tmp_path / "saved.json").write_text(last(answers, "save")["text"])
    saved = compartc.load(tmp_path / "decay.yaml").simulate(params=tmp_path / "saved.json").params
    assert saved["k"] == 0.3 and saved["n"].tolist() == [1000, 3100]


def test_a_random_quantity_gives_many_runs_and_a_filters_likelihood_under_ode(tmp_path):
    text = DECAY.replace("X[u in town]: n[u]", "X[u in town]: n[u] * start")
    text += 'random: {start: "uniform(low = 0.95, high = 1.05)"}\n'
    with exploring(tmp_path, text) as explorer:
        steps = request(values={"k": 0.3}), ["draw", "loglik"], request("fit", estimate=["k"]), ["fit"]
        answers = talk(explorer.url, *steps)
    drawing = last(answers, "draw")
    assert drawing["runs"] == 20 and len(set(numbers(drawing["panels"][0]["runs"]))) == 3 * drawing["drawn"] > 3
    means = np.multiply.outer(np.linspace(0.95, 1.05, 1001), np.outer([500, 1500], np.exp(-0.3 * np.array([1, 2, 4]))))
    exact = np.log(stats.poisson.pmf([[370, 274, 151], [1111, 823, 452]], means).prod(axis=(1, 2)).mean())
    loglik, error = map(float, last(answers, "loglik")["text"].split("±"))
    assert loglik == pytest.approx(exact, abs=0.1) and error < 0.1
    assert last(answers, "fit")["values"]["k"] == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("name", SHIPPED)
def test_every_shipped_model_is_drawn(name):
    with closing(shipped(name).explore()) as explorer:
        about = talk(explorer.url)[0]
        drawing = talk(explorer.url, request(method=about["method"], outputs=about["shown"], runs=3), ["draw"])[-1]
    assert len(drawing["panels"]) == len(about["shown"]) > 0
    assert all(np.isfinite(numbers(panel["bands"])).any() for panel in drawing["panels"])


def test_only_its_own_page_is_answered(tmp_path):
    with exploring(tmp_path) as explorer:
        url, parts = explorer.url, urlsplit(explorer.url)
        assert [socket.getsockname()[0] for socket in explorer._server._sockets] == ["127.0.0.1"]
        assert status(url) == status(url, Host="localhost:9000") == status(url, f"{parts.path}diagram.svg") == 200
        assert status(url, "/") == status(url, "/wrong/") == status(url, parts.path[:-2] + "/main.js") == 403
        assert status(url, Host="example.org") == status(url, Host=f"localhost.example.org:{parts.port}") == 403
        assert status(url, Origin="http://example.org") == status(url, Origin="http://127.0.0.1:1") == 403
        for name in ("../server.py", "%2e%2e/server.py", str(tmp_path / "data.csv"), "decay.yaml"):
            assert status(url, parts.path + name) == 404
        for address, origin in [(url, "http://example.org"), (url, None), (f"http://{parts.netloc}/wrong/", "own")]:
            with pytest.raises(HTTPClientError, match="403"):
                asyncio.run(connect(address, origin))
        with pytest.raises(compartc.DataError, match=f"cannot listen on port {parts.port}"):
            compartc.load(tmp_path / "decay.yaml").explore(port=parts.port)
    with pytest.raises(ConnectionRefusedError):
        status(url)


def test_a_request_cannot_name_a_file_or_ask_for_more_than_the_page_offers(tmp_path):
    wrong = ["", "[" * 100_000, "[]", request("load"), request(number=None), request(values={"k": float("nan")})]
    wrong += [request(values={name: value}) for name, value in [("n[north]", "data.csv"), ("n", 1), ("k", 10**400)]]
    wrong += [request(runs=runs) for runs in (0, 10**9, "20")] + [request(method=["ode"]), request(outputs=["flows"])]
    wrong += [request(strata={"town": 2}), request("fit", estimate=["data.csv"]), request("fit", estimate="k")]
    with exploring(tmp_path) as explorer:
        answers = talk(explorer.url, *wrong, request(values={"rho": 2}), ["draw"], request(), ["draw"])
    assert [answer["kind"] for answer in answers[2:]] == ["refused"] * len(wrong) + ["draw", "draw"]
    assert "outside its range" in answers[-2]["error"] and answers[-1]["panels"]


def test_a_slow_model_drops_stale_requests_and_is_given_up_in_the_end(tmp_path, monkeypatch):
    slow = [request(number=n, method="gillespie", runs=1000, values={"n[north]": 1e9}) for n in range(1, 30)]
    with exploring(tmp_path) as explorer:
        answers = talk(explorer.url, *slow, request(number=30), ["draw"])
        assert answers[-1]["number"] == 30 and answers[-1]["panels"]
        monkeypatch.setattr(conversation, "DRAW_SECONDS", 0.2)
        assert "given up after 0.2 seconds" in talk(explorer.url, slow[0], ["draw"])[-1]["error"]


def test_the_model_and_its_data_are_followed(tmp_path):
    file = tmp_path / "decay.yaml"
    with exploring(tmp_path) as explorer:
        answers = talk(
            explorer.url,
            lambda: file.write_text(DECAY.replace("rate k", "rate kk")),
            ["file"],
            request(),
            ["draw"],
            lambda: file.write_text(DECAY.replace("0.2", "0.25")),
            ["model", "file"],
            lambda: (tmp_path / "data.csv").write_text("time,seen[north],seen[south]\n3,1,1\n"),
            ["model", "file"],
            request(version=3),
            ["draw"],
        )
    errors = [answer["error"] for answer in answers if answer["kind"] == "file"]
    assert "decay.yaml:11:" in errors[1] and errors[2:] == ["", ""]
    np.testing.assert_allclose(numbers(answers[-1]["panels"][0]["runs"]), [4000 * np.exp(-0.75)])


def test_a_total_beside_data_is_over_the_strata_that_have_any():
    built = compartc.loads(DECAY.replace("poisson(mean = rho * X[u])", "normal(mean = X[u], sd = 0.01)"))
    data = {"time": [0, 1], "seen[north]": [1000, 820], "seen[south]": [np.nan, np.nan]}
    with closing(built.explore(data)) as explorer:
        (panel,) = talk(explorer.url, request(outputs=["seen"]), ["draw"])[-1]["panels"]
    assert "of the 1 with data" in panel["title"] and numbers(panel["bands"])[0] == pytest.approx(1000, abs=1)
    (axes,) = built.pfilter(data, method="ode", paths=1).paths.plot("seen", total=True).axes
    assert axes.get_title() == "seen (total of the 1 with data)" and axes.lines[0].get_ydata()[0] == pytest.approx(
        1000, abs=1
    )


def test_sliders_start_and_step_as_the_model_implies_and_the_file_overrules_given_values(tmp_path):
    text = DECAY.replace("  n[town]", '  R0: 2\n  m: {prior: "normal(mean = 50, sd = 1)"}\n  n[town]')
    text = text.replace(": n[u]", ": n[u] + round(m / R0)")
    edited = text.replace("0.2", "0.1").replace("R0", "R")
    with exploring(tmp_path, text, params={"k": 0.7, "rho": 0.9, "R0": 3}) as explorer:
        answers = talk(
            explorer.url,
            lambda: (tmp_path / "decay.yaml").write_text(edited.replace("[1000, 3000]", "{file: later.csv}")),
            ["file"],
            lambda: (tmp_path / "later.csv").write_text("town,n\nnorth,5\nsouth,6\n"),
            ["model"],
        )
    before, after = ({s["name"]: s for s in a["sliders"]} for a in answers if a["kind"] == "model")
    assert [name for name in before if before[name]["whole"]] == ["n[north]", "n[south]"]
    assert before["m"]["value"] == pytest.approx(50, abs=0.5)
    assert [after[name]["value"] for name in ("k", "rho", "R", "n[south]")] == [0.1, 0.9, 2, 6]


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_the_command_prints_the_address_and_ends_on_ctrl_c():
    words = [sys.executable, "-m", "compartc", "explore", MODELS / "consett_sir.yaml", "--no-browser", "--set=Beta=15"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as job:
        try:
            url = job.stdout.readline().strip()
            answers = talk(url, request(outputs=["reports"]), ["r0"])
        finally:
            job.send_signal(signal.SIGINT)
        assert job.wait(60) == 0 and "Traceback" not in job.stderr.read()
    assert float(answers[-1]["text"]) == pytest.approx(shipped("consett_sir").r0({"Beta": 15}), rel=0.01)
