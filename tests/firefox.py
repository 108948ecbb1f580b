"""Drive an installed Firefox by WebDriver BiDi. Playwright drives only a build of its own, which it must download."""

import itertools
import json
import subprocess
import time

import websocket

#: WebDriver's codes for the keys that the tests press.
KEYS = {"Escape": "\ue00c"}
#: The browser may reach nothing outside this machine: its proxy is a port at which nothing listens.
PREFERENCES = {"network.proxy.type": 1, "network.proxy.http": "127.0.0.1", "network.proxy.http_port": 9}
PREFERENCES |= {"network.proxy.ssl": "127.0.0.1", "network.proxy.ssl_port": 9, "network.dns.disabled": True}


class ScriptError(Exception):
    """A script threw, or its page was left while it ran."""


class Firefox:
    """One tab, with those methods of Playwright's ``Page`` that the tests of both browsers use."""

    def __init__(self, program, profile, patience):
        lines = (f"user_pref({json.dumps(key)}, {json.dumps(value)});\n" for key, value in PREFERENCES.items())
        (profile / "user.js").write_text("".join(lines), encoding="utf-8")
        command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.patience, self.numbers = patience, itertools.count()
        self.keyboard = self.mouse = self
        note = profile / "WebDriverBiDiServer.json"
        self._wait(lambda: note.exists() and note.stat().st_size)
        address = "ws://{ws_host}:{ws_port}/session".format(**json.loads(note.read_text(encoding="utf-8")))
        self.socket = websocket.create_connection(address, patience, suppress_origin=True, http_no_proxy=["*"])
        self._send("session.new", capabilities={})
        self.context = self._send("browsingContext.create", type="tab")["context"]

    def _wait(self, is_done):
        deadline = time.monotonic() + self.patience
        while not is_done():
            assert self.process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)

    def _send(self, method, **parameters):
        number = next(self.numbers)
        self.socket.send(json.dumps({"id": number, "method": method, "params": parameters}))
        while (answer := json.loads(self.socket.recv())).get("id") != number:
            continue
        if answer["type"] == "error":
            raise ScriptError(answer["message"])
        return answer["result"]

    def goto(self, url):
        self._send("browsingContext.navigate", context=self.context, url=url, wait="complete")

    def set_viewport_size(self, size):
        self._send("browsingContext.setViewport", context=self.context, viewport=size)

    def evaluate(self, function, arg=None):
        expression = f"(async () => JSON.stringify(await ({function})({json.dumps(arg)}) ?? null))()"
        answer = self._send(
            "script.evaluate", expression=expression, target={"context": self.context}, awaitPromise=True
        )
        if answer["type"] == "exception":
            raise ScriptError(answer["exceptionDetails"]["text"])
        return json.loads(answer["result"]["value"])

    def wait_for_function(self, function, arg=None):
        def is_true():
            try:
                return self.evaluate(f"arg => Boolean(({function})(arg))", arg)
            except ScriptError:
                return False

        self._wait(is_true)

    def _act(self, kind, *actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self._send("input.performActions", context=self.context, actions=[source])

    def press(self, key):
        self._act("key", {"type": "keyDown", "value": KEYS[key]}, {"type": "keyUp", "value": KEYS[key]})

    def click(self, x, y):
        buttons = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))
        self._act("pointer", {"type": "pointerMove", "x": round(x), "y": round(y)}, *buttons)

    def close(self):
        self.socket.close()
        self.process.terminate()
        self.process.wait()
