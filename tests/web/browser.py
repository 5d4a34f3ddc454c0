"""Drives Chromium, Firefox and WebKitGTK through one interface, with no third-party package.

Chromium speaks its DevTools protocol over a pipe. Firefox (through Marionette) and WebKitGTK
(through WebKitWebDriver) both take W3C WebDriver commands.
"""

import base64
import contextlib
import http.client
import json
import os
import select
import signal
import socket
import subprocess
import time

TIMEOUT = 60  # seconds
WIDTH, HEIGHT = 1280, 800


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, "the condition was never met"
        time.sleep(0.02)


class Browser:
    """The actions that the tests use. A subclass adds one browser's protocol."""

    def __init__(self, folder):
        self.folder, self.downloads = folder, folder / "Downloads"
        self.downloads.mkdir()
        self._cleanup = contextlib.ExitStack()

    def close(self):
        self._cleanup.close()

    def _launch(self, command, environment=(), **options):
        """Starts a process group whose home folder is private, and which `close` ends."""
        inherited = {name: text for name, text in os.environ.items() if not name.startswith("XDG_")}
        process = subprocess.Popen(
            command,
            env=inherited | {"HOME": str(self.folder)} | dict(environment),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            **options,
        )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(os.killpg, process.pid, signal.SIGTERM)

    def text(self, element):
        return self.evaluate(f"document.getElementById('{element}').innerText")

    def settle(self):
        """Waits until the page has finished its work and has drawn the result."""
        self.evaluate("""new Promise(function poll(done) {
            if (document.querySelector("[aria-busy=true]")) setTimeout(poll, 10, done);
            else requestAnimationFrame(() => requestAnimationFrame(() => done(null)));
        })""")

    def visit(self, page):
        self.navigate(page.resolve().as_uri())
        wait_until(lambda: self.evaluate("document.readyState == 'complete' && !!document.ondrop"))
        self.evaluate("""(() => {
            window.errors = [];
            for (const type of ["error", "unhandledrejection", "securitypolicyviolation"])
              addEventListener(type, (e) => errors.push(`${type}: ${e.message || e.reason}`));
        })()""")

    def errors(self):
        """Returns the page's uncaught errors, and its attempts to reach a server."""
        return self.evaluate("window.errors")

    def choose(self, *paths):
        self._set_file("#chooser", *paths)
        self._wait_for_file(paths[0])

    def drop(self, path):
        self._drop(path)
        self._wait_for_file(path)

    def _wait_for_file(self, path):
        wait_until(lambda: self.evaluate("document.title").startswith(path.name))
        self.settle()

    def press(self, *keys):
        for key in keys:
            self._press(key)
            self.settle()

    def move_to(self, x, y):
        self._mouse(("move", x, y))
        self.settle()

    def drag(self, start, end):
        self._mouse(("move", *start), ("down", *start), ("move", *end), ("up", *end))
        self.settle()

    def download(self, name):
        """Waits for a file that the page saves, and returns its bytes."""
        path = self.downloads / name
        wait_until(lambda: os.listdir(self.downloads) == [name] and path.stat().st_size)
        data = path.read_bytes()
        path.unlink()
        return data


class Chromium(Browser):
    def start(self, need):
        program = need(program="chromium")
        from_us, self._commands = os.pipe()
        self._answers, to_us = os.pipe()
        self._cleanup.callback(os.close, self._commands)
        self._cleanup.callback(os.close, self._answers)
        flags = ["--headless", "--no-sandbox", "--remote-debugging-pipe", "--no-first-run"]
        flags += ["--disable-background-networking", "--disable-component-update"]
        flags += [f"--user-data-dir={self.folder / 'profile'}"]
        # Chromium expects the ends of the pipe as file descriptors 3 and 4.
        shell = f'exec "$@" 3<&{from_us} 4>&{to_us}'
        self._launch(["bash", "-c", shell, "bash", program, *flags], pass_fds=(from_us, to_us))
        os.close(from_us)
        os.close(to_us)
        self._received, self._count, self._session, self._events = b"", 0, {}, []
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self._call(f"{domain}.enable")
        self.resize(WIDTH, HEIGHT)
        self._call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(self.downloads))

    def resize(self, width, height):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **metrics)

    def _call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params} | self._session
        os.write(self._commands, json.dumps(request).encode() + b"\0")
        while (message := self._next_message()).get("id") != self._count:
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _next_message(self):
        while b"\0" not in self._received:
            assert select.select([self._answers], [], [], TIMEOUT)[0], "Chromium does not answer"
            more = os.read(self._answers, 1 << 20)
            assert more, "Chromium has exited"
            self._received += more
        message, self._received = self._received.split(b"\0", 1)
        return json.loads(message)

    def navigate(self, url):
        self._events.clear()
        self._call("Page.navigate", url=url)

    def evaluate(self, script):
        reply = self._call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def errors(self):
        """Adds what only this protocol reports: console entries, and every request."""
        return super().errors() + [
            event
            for event in self._events
            if event["method"] in ("Runtime.exceptionThrown", "Log.entryAdded")
            or (
                event["method"] == "Network.requestWillBeSent"
                and not event["params"]["request"]["url"].startswith(("file:", "blob:", "data:"))
            )
        ]

    def screenshot(self):
        return base64.b64decode(self._call("Page.captureScreenshot")["data"])

    def scroll(self, x, y, pixels):
        self._call("Input.dispatchMouseEvent", type="mouseWheel", x=x, y=y, deltaX=0, deltaY=pixels)

    def _set_file(self, selector, *paths):
        found = self._call("Runtime.evaluate", expression=f"document.querySelector('{selector}')")
        files = list(map(str, paths))
        self._call("DOM.setFileInputFiles", files=files, objectId=found["result"]["objectId"])

    def _drop(self, path):
        data = {"items": [], "files": [str(path)], "dragOperationsMask": 1}
        for kind in ("dragEnter", "dragOver", "drop"):
            self._call("Input.dispatchDragEvent", type=kind, x=300, y=300, data=data)

    def _press(self, key):
        self._call("Input.dispatchKeyEvent", type="keyDown", key=key)

    def _mouse(self, *steps):
        kinds = {"move": "mouseMoved", "down": "mousePressed", "up": "mouseReleased"}
        button = "none"
        for step, x, y in steps:
            button = "left" if step == "down" else button
            self._call("Input.dispatchMouseEvent", type=kinds[step], x=x, y=y, button=button)


class WebDriverBrowser(Browser):
    """A subclass provides `_call`, which takes a command's name in Marionette's spelling."""

    KEY_CODES = (
        ("ArrowUp", "\ue013"),
        ("ArrowRight", "\ue014"),
        ("End", "\ue010"),
        ("Home", "\ue011"),
    )

    def _set_size(self):
        """Sizes the window so that the page gets the same area in every browser."""
        self._call("SetWindowRect", x=0, y=0, width=WIDTH, height=HEIGHT)
        wait_until(lambda: self.evaluate("outerHeight") == HEIGHT)
        width, height = self.evaluate("[innerWidth, innerHeight]")
        self._call("SetWindowRect", width=2 * WIDTH - width, height=2 * HEIGHT - height)
        wait_until(lambda: self.evaluate("[innerWidth, innerHeight]") == [WIDTH, HEIGHT])

    def navigate(self, url):
        self._call("Navigate", url=url)

    def evaluate(self, script):
        return self._call("ExecuteScript", script=f"return {script.strip()}", args=[])

    def screenshot(self):
        return base64.b64decode(self._call("TakeScreenshot", full=False))

    def scroll(self, x, y, pixels):
        self._act("wheel", {"type": "scroll", "x": x, "y": y, "deltaX": 0, "deltaY": pixels})

    def _set_file(self, selector, *paths):
        (element,) = self._call("FindElement", using="css selector", value=selector).values()
        self._call("ElementSendKeys", id=element, text="\n".join(map(str, paths)))

    def _drop(self, path):
        """WebDriver cannot drag from the desktop, so a script drops a file that is on the disk."""
        self.evaluate("""void document.body.append(Object.assign(document.createElement("input"), {
            type: "file", id: "dragged", hidden: true, onchange() {
              const dataTransfer = new DataTransfer();
              dataTransfer.items.add(this.files[0]);
              document.dispatchEvent(new DragEvent("drop", {dataTransfer}));
              this.id = "";
            }}))""")
        self._set_file("#dragged", path)

    def _act(self, device, *actions):
        self._call("PerformActions", actions=[{"type": device, "id": device, "actions": actions}])

    def _press(self, key):
        keys = ["\ue008"] * key.isupper() + [dict(self.KEY_CODES).get(key, key)]  # Shift first
        down = [{"type": "keyDown", "value": each} for each in keys]
        self._act("key", *down, *({"type": "keyUp", "value": each} for each in reversed(keys)))

    def _mouse(self, *steps):
        actions = [
            {"type": f"pointer{step.title()}"}
            | ({"x": x, "y": y, "duration": 0} if step == "move" else {"button": 0})
            for step, x, y in steps
        ]
        self._act("pointer", *actions)


class Firefox(WebDriverBrowser):
    def start(self, need):
        program = need(program="firefox-esr")
        profile = self.folder / "profile"
        profile.mkdir()
        preferences = {
            "marionette.port": 0,  # any free port, which Firefox then writes into the profile
            "network.dns.disabled": True,  # Firefox must not contact its maker's services
            "network.proxy.type": 0,
            "browser.download.folderList": 2,
            "browser.download.dir": str(self.downloads),
            "browser.download.alwaysOpenPanel": False,
        }
        lines = (f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in preferences.items())
        (profile / "user.js").write_text("".join(lines))
        self._launch([program, "--headless", "--marionette", "--no-remote", "--profile", profile])
        port = profile / "MarionetteActivePort"
        wait_until(lambda: port.exists() and port.read_text())
        connection = socket.create_connection(("127.0.0.1", int(port.read_text())), TIMEOUT)
        self._cleanup.enter_context(connection)
        self._stream = self._cleanup.enter_context(connection.makefile("rwb"))
        self._next_message()  # the greeting
        self._call("NewSession")
        self._set_size()

    def _next_message(self):
        length = b""
        while (byte := self._stream.read(1)) != b":":
            assert byte, "Firefox has exited"
            length += byte
        return json.loads(self._stream.read(int(length)))

    def _call(self, command, **params):
        request = json.dumps([0, 0, f"WebDriver:{command}", params]).encode()
        self._stream.write(b"%d:%s" % (len(request), request))
        self._stream.flush()
        _, _, error, result = self._next_message()
        assert not error, error
        return (result or {}).get("value")


class WebKit(WebDriverBrowser):
    ROUTES = (
        ("NewSession", "POST", ""),
        ("DeleteSession", "DELETE", ""),
        ("SetWindowRect", "POST", "/window/rect"),
        ("Navigate", "POST", "/url"),
        ("ExecuteScript", "POST", "/execute/sync"),
        ("TakeScreenshot", "GET", "/screenshot"),
        ("FindElement", "POST", "/element"),
        ("ElementSendKeys", "POST", "/element/{id}/value"),
        ("PerformActions", "POST", "/actions"),
    )

    def start(self, need):
        driver, display = need(program="WebKitWebDriver"), self._start_display(need(program="Xvfb"))
        with socket.create_server(("127.0.0.1", 0)) as unused:
            self._port = unused.getsockname()[1]
        (self.folder / ".config").mkdir()
        (self.folder / ".config/user-dirs.dirs").write_text('XDG_DOWNLOAD_DIR="$HOME/Downloads"\n')
        environment = {"DISPLAY": display, "GDK_BACKEND": "x11", "NO_AT_BRIDGE": "1"}
        self._launch([driver, "--host=127.0.0.1", f"--port={self._port}"], environment)
        wait_until(self._is_listening)
        self._open_window()

    def _open_window(self):
        self._session = "/session"
        self._session += "/" + self._call("NewSession", capabilities={})["sessionId"]
        self._has_download_bar = False
        self._set_size()

    def download(self, name):
        self._has_download_bar = True
        return super().download(name)

    def navigate(self, url):
        if self._has_download_bar:  # it shrinks the page, and WebDriver cannot close it
            self._call("DeleteSession")
            self._open_window()
        super().navigate(url)

    def _start_display(self, program):
        """WebKitGTK has no headless mode. Xvfb picks a free display, and reports its number."""
        reading, writing = os.pipe()
        screen = f"{WIDTH + 200}x{HEIGHT + 200}x24"
        command = [program, "-displayfd", str(writing), "-screen", "0", screen, "-nolisten", "tcp"]
        self._launch(command, pass_fds=(writing,))
        os.close(writing)
        with open(reading) as number:
            return f":{int(number.readline())}"

    def _is_listening(self):
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", self._port))

    def _call(self, command, **params):
        method, route = next(rest for name, *rest in self.ROUTES if name == command)
        body = json.dumps(params) if method == "POST" else None
        connection = http.client.HTTPConnection("127.0.0.1", self._port, timeout=TIMEOUT)
        with contextlib.closing(connection):
            connection.request(method, self._session + route.format(**params), body)
            response = connection.getresponse()
            value = json.load(response)["value"]
        assert response.status == http.client.OK, value
        return value


BROWSERS = {"chromium": Chromium, "firefox": Firefox, "webkit": WebKit}
