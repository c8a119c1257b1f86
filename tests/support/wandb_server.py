"""A stand-in for wandb's server, on loopback. It serves model artifacts, and notes what runs tell it."""

import base64
import gzip
import hashlib
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ENTITY, PROJECT = "team", "ijp-torch"
_PROJECT = {"id": "1", "internalId": "1", "name": PROJECT, "entity": {"name": ENTITY}}


class StandIn(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.artifacts, self.used, self.config, self.history = {}, [], {}, {}

    def add(self, collection, version, content, aliases):
        self.artifacts[f"{collection}:v{version}"] = content, aliases

    def find(self, name):
        collection, _, alias = name.partition(":")
        for key, (_, aliases) in self.artifacts.items():
            if key == name or (key.startswith(f"{collection}:") and alias in aliases):
                return key
        return None

    def answer(self, query, variables):
        if "upsertBucket" in query:
            self.config |= {key: own["value"] for key, own in json.loads(variables.get("config") or "{}").items()}
            name = variables.get("name") or "run"
            return {"upsertBucket": {"bucket": {"id": name, "name": name, "displayName": name, "project": _PROJECT}}}
        if "useArtifact" in query:
            self.used.append(variables.get("input", variables)["artifactID"])
            return {"useArtifact": {"artifact": self._membership(self.used[-1])["artifact"]}}
        if "createRunFiles" in query:
            files = [{"name": name, "uploadUrl": f"{self.url}/upload"} for name in variables["files"]]
            return {"createRunFiles": {"runID": "run", "uploadHeaders": [], "files": files}}
        if "createArtifact(" in query:  # a table's, which it claims to have already
            return {"createArtifact": {"artifact": {"id": "table", "state": "COMMITTED", "artifactSequence": {}}}}
        if "artifactCollectionMembership(" in query:
            key = self.find(variables["name"])
            return {"project": {"artifactCollectionMembership": key and self._membership(key)}}
        if "currentManifest" in query:
            return {"artifact": {"currentManifest": {"file": {"directUrl": f"{self.url}/manifest/{variables['id']}"}}}}
        if "query ArtifactType(" in query:
            return {"project": {"artifact": None}}
        server = {"serverInfo": {"features": [{"name": "PROJECT_ARTIFACT_COLLECTION_MEMBERSHIP", "isEnabled": True}]}}
        user = {"id": "1", "entity": ENTITY, "username": ENTITY, "flags": "{}", "teams": {"edges": []}}
        return server | ({"viewer": user} if "viewer" in query else {})

    def _membership(self, key):
        (name, _, version), (content, _) = key.partition(":v"), self.artifacts[key]
        collection = {"__typename": "ArtifactSequence", "name": name, "project": _PROJECT}
        common = {"id": key, "versionIndex": int(version), "createdAt": "2020-01-01T00:00:00"}
        artifact = common | dict.fromkeys(("description", "metadata", "historyStep", "commitHash", "updatedAt"))
        artifact |= {"artifactSequence": collection, "artifactType": {"name": "model"}, "state": "COMMITTED"}
        artifact |= {"ttlDurationSeconds": 0, "ttlIsInherited": False, "tags": [], "fileCount": 1}
        artifact |= {"size": len(content), "digest": hashlib.md5(content).hexdigest()}
        aliases = [{"id": "1", "alias": f"v{version}"}]
        return common | {"aliases": aliases, "artifactCollection": collection, "artifact": artifact}


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _reply(self, content):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def do_PUT(self):
        self._body()
        self._reply({})

    def do_POST(self):
        body = json.loads(self._body())
        if self.path.endswith("file_stream"):
            for line in body.get("files", {}).get("wandb-history.jsonl", {}).get("content", []):
                self.server.history |= json.loads(line)
            self._reply({"exitcode": None, "limits": {}})
        else:
            self._reply({"data": self.server.answer(body["query"], body.get("variables") or {})})

    def do_GET(self):
        kind, _, key = self.path.removeprefix("/").partition("/")
        by_hash = {hashlib.md5(own).hexdigest(): own for own, _ in self.server.artifacts.values()}
        content = self.server.artifacts[key][0] if kind == "manifest" else by_hash[key.rpartition("/")[2]]
        digest = base64.b64encode(hashlib.md5(content).digest()).decode()
        files = {"model.ckpt": {"digest": digest, "size": len(content)}}
        manifest = {"version": 1, "storagePolicy": "wandb-storage-policy-v1", "storagePolicyConfig": {}}
        self._reply(manifest | {"contents": files} if kind == "manifest" else content)


@contextmanager
def stand_in(monkeypatch):
    """With the environment set so that wandb is logged in there, and talks to nothing else."""
    with StandIn() as server:
        settings = {"MODE": "online", "BASE_URL": server.url, "API_KEY": 40 * "0", "ERROR_REPORTING": "false"}
        for name, value in settings.items():
            monkeypatch.setenv(f"WANDB_{name}", value)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
