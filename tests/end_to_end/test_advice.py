"""The advice fits the library, works, and leads to something that can be opened."""

import re

import pytest

from support.runs import ROOT, outcomes

pytestmark = pytest.mark.medium

TESTS = """
    import io, boto3, django, httpx, openpyxl, pytest, requests, xlsxwriter
    from botocore.stub import Stubber
    from django.conf import settings
    from django.core import mail
    from django.core.files import storage

    pytestmark = pytest.mark.small
    settings.configure(EMAIL_HOST="127.0.0.1", EMAIL_PORT=1)
    URL = "http://127.0.0.1:1"

    @pytest.fixture(scope="module")
    def s3():
        config = boto3.session.Config(retries={"max_attempts": 0})
        return boto3.Session("x", "x", region_name="us-east-1").client(
            "s3", endpoint_url=URL, config=config
        )

    def test_boto3_file(s3): s3.upload_file("a.csv", "bucket", "key")
    def test_boto3_call(s3): s3.list_buckets()
    def test_boto3_mended(s3):
        with Stubber(s3) as stub:
            stub.add_response("put_object", {})
            s3.upload_fileobj(io.BytesIO(b"a"), "bucket", "key")

    def test_openpyxl(): openpyxl.Workbook().save(io.BytesIO())
    @pytest.fixture(scope="module")
    def saved():
        openpyxl.Workbook().save(buffer := io.BytesIO())
        return buffer
    def test_openpyxl_mended(saved): assert openpyxl.load_workbook(saved).active.max_row == 1

    def test_xlsxwriter(): xlsxwriter.Workbook(io.BytesIO()).close()
    def test_xlsxwriter_mended(): xlsxwriter.Workbook(io.BytesIO(), {"in_memory": True}).close()

    def test_storage(): storage.FileSystemStorage("media").save("a", io.StringIO("a"))
    def test_storage_mended(): storage.InMemoryStorage("/media").save("a", io.StringIO("a"))

    def test_mail(): mail.get_connection().open()
    def test_mail_mended(monkeypatch):
        monkeypatch.setattr(mail.message, "DNS_NAME", "localhost")
        backend = mail.get_connection("django.core.mail.backends.locmem.EmailBackend")
        mail.send_mail("a", "b", "c@localhost", ["d@localhost"], connection=backend)

    def test_requests(): requests.get(URL)
    def test_httpx(): httpx.get(URL)
    def test_httpx_mended():
        httpx.Client(transport=httpx.MockTransport(lambda _: httpx.Response(200))).get(URL)
"""
ADVICE = [
    "*through s3transfer",
    "*1. boto3 cannot load its own models under pyfakefs: use upload_fileobj*",
    "*1. Answer boto3's call in memory, with botocore's Stubber.",
    "*through openpyxl",
    "*1. openpyxl writes a temporary file, even for a BytesIO*",
    "*1. XlsxWriter writes temporary files*",
    "*1. Django's FileSystemStorage uses the disk*",
    "*1. Keep Django's mail in memory*",
    "*1. Answer the call of requests in memory, with responses.",
    "*1. Answer the call of httpx in memory*",
]


def test_the_library_chooses_the_advice_and_that_advice_passes(project):
    project.isolate_network()
    project.write("test_a.py", TESTS)
    # Python 3.11 can crash when it reports the ZipFile that a refused save leaves open.
    options = "-ohermetic_time_limits=small=60", "--tb=short", "-pno:unraisableexception"
    result = project.report("--hermetic=strict", *options)
    for name, outcome in outcomes(result).items():
        assert outcome == ("passed" if name.endswith("_mended") else "failed"), name
    result.stdout.fnmatch_lines(ADVICE)


def test_each_errors_documentation_is_a_command_that_prints_its_page(project):
    sources = "".join(path.read_text() for path in ROOT.glob("packages/*/src/**/*.py"))
    topics = re.findall(r'documentation = "pytest --hermetic-explain (\w+)"', sources)
    assert len(topics) == sources.count('    documentation = "') == 8
    for topic in {*topics, "own-servers"}:
        result = project.run("--hermetic-explain", topic)
        assert result.ret == 0
        assert result.stdout.str().strip() == (ROOT / "docs" / f"{topic}.md").read_text().strip()


def test_a_blocker_without_a_page_is_described_and_a_wrong_topic_is_named(project):
    project.write(
        "conftest.py", (ROOT / "docs/examples/thread-blocker/hermetic_threads.py").read_text()
    )
    project.run("--hermetic-explain=thread").stdout.fnmatch_lines(
        ["# thread", "- Call the thread*"]
    )
    project.run("--hermetic-explain=netwrok").stderr.fnmatch_lines("*Did you mean 'network'*")
