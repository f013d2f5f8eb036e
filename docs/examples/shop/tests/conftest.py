import http.server
import tempfile
import threading

import pytest


class Rates(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"EUR": 0.9}')


@pytest.fixture(scope="session")
def rates_url():
    with (
        http.server.HTTPServer(("127.0.0.1", 0), Rates) as server,
        pytest.MonkeyPatch.context() as env,
    ):
        env.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}/rates"
        server.shutdown()


@pytest.fixture(scope="session")
def export_folder():
    with tempfile.TemporaryDirectory() as folder:
        yield folder
