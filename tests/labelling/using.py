"""What a person does on the page, and a link that can be slow or stall, as a tunnel can."""

import io
import socket
import threading
import time
from contextlib import suppress
from urllib.parse import urlsplit

from PIL import Image
from playwright.sync_api import expect

from experiments.benchmarks.browser import on_screen


def colour_at(page, row, col):
    x, y = on_screen(page, (row + 0.5, col + 0.5))
    shot = page.screenshot(clip={"x": x, "y": y, "width": 1, "height": 1})
    return Image.open(io.BytesIO(shot)).getpixel((0, 0))[:3]


def chosen(page):
    return expect(page.locator("[aria-current=true] .name"))


def add(page, name):
    page.keyboard.press("a")
    page.keyboard.type(f"{name}\n")
    chosen(page).to_have_value(name)


def dot(page, row, col):
    page.keyboard.press("p")
    page.mouse.click(*on_screen(page, (row + 0.5, col + 0.5)))


def says(page, saved, busy=None, seconds=120):
    expect(page.locator("#saved")).to_have_text(saved, timeout=1000 * seconds)
    if busy is not None:
        expect(page.locator("#busy")).to_have_text(busy, timeout=1000 * seconds)


class Tunnel:
    """Each piece of data waits ``delay`` seconds, and for as long as ``flowing`` is clear."""

    def __init__(self, address):
        self.delay, self.flowing, self._far = 0, threading.Event(), urlsplit(address)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"http://127.0.0.1:{self._listener.getsockname()[1]}{self._far.path}"

    def __enter__(self):
        self.flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self._far.port))
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, target):
        with suppress(OSError), source:
            while data := source.recv(2**16):
                self.flowing.wait()
                time.sleep(self.delay)
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)
