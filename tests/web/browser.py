"""Headless Chromium, driven over its debugging pipe."""

import base64
import json
import os
import select
import signal
import subprocess
import time

PATIENCE = 30  # seconds


class Browser:
    def __init__(self, program, folder, size=(1280, 800)):
        from_us, self._commands = os.pipe()
        self._answers, to_us = os.pipe()
        flags = [
            "--headless",
            "--no-sandbox",
            "--remote-debugging-pipe",
            f"--user-data-dir={folder}",
        ]
        flags += ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
        # Chromium wants the pipe's ends as its descriptors 3 and 4.
        shell = f'exec "$@" 3<&{from_us} 4>&{to_us}'
        self._process = subprocess.Popen(
            ["bash", "-c", shell, "bash", program, *flags],
            pass_fds=(from_us, to_us),
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(from_us)
        os.close(to_us)
        self._received, self._count, self._session = b"", 0, {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Network", "Log"):
            self.call(f"{domain}.enable")
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        os.close(self._commands)
        os.close(self._answers)

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params} | self._session
        os.write(self._commands, json.dumps(request).encode() + b"\0")
        while (message := self._next()).get("id") != self._count:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _next(self):
        while b"\0" not in self._received:
            assert select.select([self._answers], [], [], PATIENCE)[0], "Chromium does not answer"
            more = os.read(self._answers, 1 << 20)
            assert more, "Chromium has ended"
            self._received += more
        message, self._received = self._received.split(b"\0", 1)
        return json.loads(message)

    def evaluate(self, script):
        found = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def text(self, element):
        return self.evaluate(f"document.getElementById('{element}').innerText")

    def wait_until(self, holds):
        deadline = time.monotonic() + PATIENCE
        while not holds():
            assert time.monotonic() < deadline, "the page never got there"
            time.sleep(0.02)

    def settle(self):
        """Waits until the page has done its work, and has drawn it."""
        self.wait_until(lambda: self.evaluate("!document.querySelector('[aria-busy=true]')"))
        self.evaluate(
            "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
        )

    def visit(self, page):
        self.call("Page.navigate", url=page.resolve().as_uri())
        self.wait_until(
            lambda: self.evaluate("document.readyState + !!document.ondrop") == "completetrue"
        )

    def choose(self, path):
        chooser = self.call("Runtime.evaluate", expression="document.getElementById('chooser')")
        self.call(
            "DOM.setFileInputFiles", files=[str(path)], objectId=chooser["result"]["objectId"]
        )
        self.wait_until(lambda: self.text("name") == path.name)
        self.settle()

    def drop(self, path):
        data = {"items": [], "files": [str(path)], "dragOperationsMask": 1}
        for kind in ("dragEnter", "dragOver", "drop"):
            self.call("Input.dispatchDragEvent", type=kind, x=300, y=300, data=data)
        self.wait_until(lambda: self.text("name") == path.name)
        self.settle()

    def press(self, *keys):
        for key in keys:
            self.call("Input.dispatchKeyEvent", type="keyDown", key=key)
            self.settle()

    def mouse(self, kind, x, y, **more):
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)
        self.settle()

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
