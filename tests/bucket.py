"""A stand-in for Google Cloud Storage on 127.0.0.1: objects under flat names, and no renaming."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

NAME = "stand-in"


class Bucket(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Requests)
        self.address = "http://{}:{}".format(*self.server_address)
        self.objects, self.uploads = {}, []

    def facts(self, name):
        size, times = str(len(self.objects[name])), "2000-01-01T00:00:00.000Z"
        return {"kind": "storage#object", "bucket": NAME, "name": name, "size": size} | {
            "generation": "1",
            "updated": times,
        }

    def listing(self, prefix="", delimiter=None, **_):
        names = sorted(name for name in [*self.objects] if name.startswith(prefix))
        deeper = {name for name in names if delimiter and "/" in name[len(prefix) :]}
        folders = {name[: name.index("/", len(prefix)) + 1] for name in deeper}
        items = [self.facts(name) for name in names if name not in deeper]
        return {"kind": "storage#objects", "items": items, "prefixes": sorted(folders)}


class Requests(BaseHTTPRequestHandler):
    def answer(self):
        url, bucket = urlsplit(self.path), self.server
        query, body = dict(parse_qsl(url.query)), self.rfile.read(self.length())
        name = unquote(url.path.partition("/o/")[2])
        if f"/b/{NAME}" not in url.path:
            return self.send(401, {"error": {"code": 401, "message": "No access"}})
        if "upload" in query:
            name, content = bucket.uploads[int(query["upload"])]
            content += body
            if self.headers["Content-Range"].endswith("*"):
                return self.send(308, b"", Range=f"bytes=0-{len(content) - 1}")
            bucket.objects[name] = bytes(content)
            return self.send(200, bucket.facts(name))
        if query.get("uploadType") == "resumable":
            bucket.uploads.append(upload := (json.loads(body)["name"], bytearray()))
            number = next(k for k, own in enumerate(bucket.uploads) if own is upload)
            return self.send(200, b"", Location=f"{bucket.address}/b/{NAME}?upload={number}")
        if query.get("uploadType") == "multipart":
            head, _, content = body.partition(b"\n--==0==\n")
            name = json.loads(head.partition(b"\n\n")[2])["name"]
            bucket.objects[name] = content.partition(b"\n\n")[2].removesuffix(b"\n--==0==--")
            return self.send(200, bucket.facts(name))
        if not name:
            return self.send(200, bucket.listing(**query))
        if name not in bucket.objects:  # so are all requests to copy or move
            return self.send(404, {"error": {"code": 404, "message": "No such object"}})
        if self.command == "DELETE":
            del bucket.objects[name]
            return self.send(204, b"")
        if query.get("alt") != "media":
            return self.send(200, bucket.facts(name))
        first, last = self.headers.get("Range", "bytes=0-").removeprefix("bytes=").split("-")
        return self.send(200, bucket.objects[name][int(first) : int(last) + 1 if last else None])

    do_GET = do_POST = do_PUT = do_DELETE = answer

    def length(self):
        return int(self.headers.get("Content-Length", 0))

    def send(self, status, body, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for header in {"Content-Length": str(len(body)), **headers}.items():
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
