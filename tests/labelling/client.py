"""A tab without a browser."""

import io
import json
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import numpy as np
from PIL import Image


class Tab:
    def __init__(self, address, name="first"):
        self.parts, self.name = urlsplit(address), name

    def request(self, path, body=None, **headers):
        connection = HTTPConnection("127.0.0.1", self.parts.port, timeout=300)
        path = path if path.startswith("/") else self.parts.path + path
        connection.request("GET" if body is None else "POST", path, body, headers)
        with connection.getresponse() as response:
            content = response.read()
        connection.close()
        return response.status, content

    def get(self, name, **query):
        status, content = self.request(f"{name}?{urlencode(query)}")
        assert status == 200, content
        return (
            np.array(Image.open(io.BytesIO(content))) if name == "picture" else json.loads(content)
        )

    def post(self, path, /, status=200, **message):
        found, content = self.request(path, json.dumps(message))
        assert found == status, content
        return json.loads(content) if status == 200 else content.decode()

    def edit(self, kind, **message):
        return self.post("edit", kind=kind, tab=self.name, **message)

    def add(self, name):
        return self.edit("describe", name=name)["class_id"]

    def paint(self, class_id, *places, scene=0, **more):
        points = [[col + 0.5, row + 0.5] for row, col in places]
        return self.edit("paint", scene=scene, class_id=class_id, points=points, **more)

    def until(self, holds):
        state = self.get("state", tab=self.name)
        while not holds(state):
            assert state["problem"] is None
            seen, state = state["serial"], self.get("state", tab=self.name, seen=state["serial"])
            assert state["serial"] != seen or state["busy"], "the server waits too"
        return state

    def mapped(self, **area):
        """The class of each pixel, by its colour in the overlay."""
        self.post("look", **area)
        state = self.until(lambda state: state["shown"] == state["revision"])
        image = self.get("picture", layer="classes", step=1, **area)
        ids = np.zeros(image.shape[:2], int)
        for own in state["classes"]:
            ids[(image == [*bytes.fromhex(own["colour"][1:]), 255]).all(axis=-1)] = own["id"]
        return ids


def area(rows=40, cols=30, row=0, col=0, scene=0):
    return {"scene": scene, "row": row, "col": col, "rows": rows, "cols": cols}
