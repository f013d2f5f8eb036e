"""What libraries do for themselves, each beside the real escape that looks most like it."""

import contextlib
import ctypes.util
import multiprocessing
import os
import tempfile
from pathlib import Path

import boto3
import django
import docutils.core
import jinja2
import mako.exceptions
import mako.lookup
import mako.template
import psutil
import pytest
import threadpoolctl
from blockbuster import blockbuster_ctx
from botocore.configloader import load_config
from botocore.exceptions import ConfigNotFound
from botocore.stub import Stubber
from django.conf import settings
from django.template import Engine, TemplateDoesNotExist
from platforms import link
from starlette.templating import Jinja2Templates
from world import DIR, NOTE

pytestmark = pytest.mark.small

HERE = Path(__file__).parent
ROOT, HOME = HERE.parent, HERE.parent / "home"
settings.configure(INSTALLED_APPS=["store", "tests"])
django.setup()

(HOME / ".aws").mkdir(parents=True)
(HOME / ".aws" / "credentials").write_text(
    "[default]\naws_access_key_id=x\naws_secret_access_key=x"
)
(ROOT / "aws.ini").write_text("[default]\nregion=eu-west-1")


def with_a_page(folder):
    folder.mkdir(exist_ok=True)
    (folder / "page.html").write_text("hi")
    return str(folder)


SCRATCH = tempfile.TemporaryDirectory()
TEMPLATES = with_a_page(ROOT / "templates")
DATA = {
    "beside_the_tests": with_a_page(HERE / "pages"),
    "a_packages_tests": with_a_page(ROOT / "store" / "tests"),
    "tempfile": with_a_page(Path(SCRATCH.name)),
}
if link(ROOT / "shortcut", HERE):
    DATA["link_to_the_tests"] = str(ROOT / "shortcut" / "pages")
ENGINES = {
    "django": lambda path: Engine(dirs=path).render_to_string,
    "jinja": lambda path: rendering(jinja2.Environment(loader=jinja2.FileSystemLoader(path))),
    "mako": lambda path: rendering(mako.lookup.TemplateLookup(path)),
    "starlette": lambda path: rendering(Jinja2Templates(directory=path)),
}
MISSING = (TemplateDoesNotExist, jinja2.TemplateNotFound, mako.exceptions.TopLevelLookupException)


def rendering(engine):
    return lambda name: engine.get_template(name).render()


@pytest.mark.parametrize("engine", ENGINES)
def test_the_applications_templates_with_misses_and_reloads(engine):
    render = ENGINES[engine]([str(ROOT / "theme"), TEMPLATES])
    assert render("page.html") == render("page.html") == "hi"
    with pytest.raises(MISSING):
        render("other.html")


def test_django_asks_each_application_for_templates():
    assert Engine(app_dirs=True).render_to_string("hello.txt")


@pytest.mark.parametrize("folder", DATA)
@pytest.mark.parametrize("engine", ENGINES)
def test_caught_with_templates_that_are_data(engine, folder):
    ENGINES[engine]([DATA[folder]])("page.html")


@pytest.fixture(scope="module")
def pytests_folder(tmp_path_factory):
    return with_a_page(tmp_path_factory.mktemp("pages"))


def test_caught_with_templates_in_a_basetemp_inside_the_project(pytests_folder):
    ENGINES["jinja"]([pytests_folder])("page.html")


def test_caught_reading_a_template_by_hand():
    Path(TEMPLATES, "page.html").read_text()


def test_caught_reading_a_file_while_a_page_renders():
    jinja2.Template("{{ path.read_text() }}").render(path=ROOT / "aws.ini")


def test_caught_writing_compiled_templates():
    mako.template.Template(filename=f"{TEMPLATES}/page.html", module_directory=str(ROOT / "built"))


@pytest.fixture
def aws(monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(HOME))
    monkeypatch.setenv("USERPROFILE", str(HOME))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    return lambda: boto3.Session().client("s3", endpoint_url="http://127.0.0.1:9")


def test_boto3_under_a_stubber(aws):
    with Stubber(client := aws()) as stub:
        stub.add_response("list_buckets", {"Buckets": []})
        assert client.list_buckets()["Buckets"] == []


def test_boto3_with_configuration_named_by_the_environment(aws, monkeypatch):
    monkeypatch.setenv("AWS_CONFIG_FILE", str(ROOT / "aws.ini"))
    assert aws().meta.region_name == "eu-west-1"


def test_docutils_looks_for_its_configuration_and_stylesheets():
    assert docutils.core.publish_string("a", writer="html")


def test_caught_including_a_file_in_docutils():
    docutils.core.publish_string(f".. include:: {NOTE}", writer="html")


def test_caught_uploading_a_file(aws):
    with contextlib.suppress(FileNotFoundError):
        aws().upload_file(str(HOME / ".aws" / "missing"), "bucket", "key")


def test_caught_handing_an_sdk_a_file():
    with contextlib.suppress(ConfigNotFound):
        load_config(str(ROOT / "aws.ini"))


def test_caught_reading_an_sdks_configuration_by_hand():
    (HOME / ".aws" / "credentials").read_text()


def test_a_modules_own_path():
    assert Path(__file__).resolve().name == "test_cases.py"
    assert Path(__file__).parent.resolve(strict=True).name == "tests"
    assert os.path.realpath(ROOT / "conftest.py")
    assert os.path.realpath(ROOT / "world.py")


def test_caught_resolving_data_beside_a_module():
    (HERE / "order.json").resolve()


def test_caught_reading_a_modules_own_file():
    Path(__file__).resolve().read_text()


def test_facts_about_the_machine():
    assert ctypes.util.find_library("no-such-library") is None
    assert isinstance(threadpoolctl.threadpool_info(), list)
    assert psutil.Process().cwd()
    assert psutil.Process().exe()


def test_caught_asking_psutil_about_a_folder():
    psutil.disk_usage(str(DIR))


def test_shared_memory():
    assert multiprocessing.Value("i", 1).value == 1


def test_a_pipe():
    near, far = multiprocessing.Pipe()
    near.send(1)
    assert far.recv() == 1


def test_blockbuster_sets_itself_up():
    with blockbuster_ctx() as buster:
        assert buster.functions


def test_caught_through_blockbusters_wrappers():
    with blockbuster_ctx():
        os.stat(NOTE)


@pytest.mark.skipif(os.name == "nt", reason="it is a device there")
@pytest.mark.parametrize("name", ["nul", "NUL", "CON", "logs\\nul"])
def test_caught_with_a_file_named_like_a_windows_device(name):
    os.path.exists(name)
