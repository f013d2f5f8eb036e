"""What a person sees and does in the browser."""

import pytest

pytestmark = pytest.mark.medium

NAMES = "#tests td:first-child code"


@pytest.fixture
def suite(project):
    project.write("pytest.ini", "[pytest]\npythonpath = .")
    project.write("app.py", "import time\n\ndef wait():\n    time.sleep(0.001)\n")
    project.write(
        "tests/unit/test_a.py",
        """
        import os, app, pytest
        pytestmark = pytest.mark.small
        def test_clean(): pass
        def test_waits(): app.wait()
        def test_both():
            app.wait()
            os.path.exists("/no/such/file")
        """,
    )
    project.write(
        "tests/wide/test_b.py",
        """
        import time, pytest
        @pytest.mark.medium
        def test_slow(): time.sleep(0.5)
        def test_fails(): assert False
        """,
    )


def names(page):
    return [text.partition("::test_")[2] for text in page.texts(NAMES)]


def test_the_page_shows_the_pyramid_the_folders_and_the_lines(project, suite, show):
    page = show()
    assert page.texts(".pyramid:first-child .tier") == [
        "large target 5% 0.0% 0",
        "medium target 15% 20.0% 1",
        "small target 80% 60.0% 3",
        "unsized 20.0% 1",
    ]
    assert float(page.texts(".pyramid:last-child .medium b")[0].rstrip("%")) > 20
    assert page.texts("#verdict") == ["Off target: small is 60.0%, and must be at least 75%."]
    assert page.texts("#folders td:first-child") == ["tests/", "tests/unit/", "tests/wide/"]
    assert page.texts("#folders td:nth-child(6)") == ["3", "3", "\N{EN DASH}"]
    assert page.texts("#violations summary") == [
        "app.py:4 in wait sleep 2 tests",
        "tests/unit/test_a.py:8 in test_both filesystem 1 test",
    ]
    assert page.texts("[open] mark") == ["time.sleep(0.001)"]
    assert "@pytest.mark.medium" in page.texts("[open] ol li")[-1]
    assert page.texts("#gains") == []
    assert page.requests() == [(project.path / "page.html").as_uri()]


def test_the_keyboard_filters_sorts_and_opens(suite, show):
    page = show()
    page.press("/", *"SLEEP both")
    assert names(page) == ["both"]
    assert page.texts("#totals > *")[0] == "1 of 5 tests"
    page.press("x")
    assert page.texts("#tests .empty") == ["No test matches the filter."]
    page.press("Escape", "4", "Tab", "Tab", "Tab", "Tab", "Enter")
    assert (page.texts("#tests [aria-sort=descending]"), names(page)[0]) == (["Time"], "slow")
    page.press("Enter")
    assert names(page)[-1] == "slow"
    page.press("2", "j", "j", "Enter", "k", "Enter")
    assert page.texts("[open] summary code") == ["tests/unit/test_a.py:8"]


def test_a_folder_a_size_and_an_outcome_narrow_the_page(suite, show):
    page = show()
    page.click("#folders tr:last-child td button")
    assert names(page) == ["fails", "slow"]
    assert page.texts("#violations summary") == []
    for menu, value, left in (("size", "medium", ["slow"]), ("outcome", "failed", ["fails"])):
        page.click("#clear")
        page.js(f"document.getElementById({menu!r}).focus()")
        page.press(value[0])
        assert names(page) == left


def test_the_theme_follows_the_system_until_it_is_switched(project, suite, show):
    colour = "getComputedStyle(document.body).backgroundColor"
    page = show(scheme="dark")
    dark = page.js(colour)
    page.press("t")
    light = page.js(colour)
    assert dark != light == page.open(project.path / "page.html", scheme="light").js(colour)


def test_a_narrow_window_does_not_scroll_sideways(suite, show):
    assert show("--hermetic-suggest", width=360).js("document.documentElement.scrollWidth") == 360


def test_suggest_ranks_fixtures_and_calls_by_the_tests_that_they_free(project, show):
    project.write(
        "test_a.py",
        """
        import os, time, pytest
        def pause(): time.sleep(0.001)
        def look(): os.path.exists("/no/such/file")

        @pytest.fixture
        def ready():
            os.path.exists("/no/such/folder")
            time.sleep(0.001)

        @pytest.mark.parametrize("n", range(2))
        def test_fixture(ready, n): pass
        @pytest.mark.parametrize("n", range(3))
        def test_two_causes(n): pause(), look()
        def test_one_cause(): pause()
        def test_clean(): pass
        """,
    )
    page = show("--hermetic-suggest")
    assert page.texts("#gains summary") == [
        "the fixture ready filesystem sleep frees 2 tests",
        "look in test_a.py and pause in test_a.py sleep filesystem frees 4 tests",
    ]
    assert page.texts(".pyramid:first-child .medium .number") == ["85.7% 6"]
    page.click("#basis [value=size]")
    assert page.texts(".pyramid:first-child .unsized .number") == ["100.0% 7"]


def test_a_violation_keeps_the_pyramid_from_its_target(project, show):
    project.write(
        "test_a.py",
        """
        import os, pytest
        @pytest.mark.small
        def test_wrong(): os.path.exists("/no/such/file")
        @pytest.mark.small
        @pytest.mark.parametrize("n", range(8))
        def test_right(n): pass
        @pytest.mark.medium
        def test_medium(): os.path.exists("/no/such/folder")
        """,
    )
    page = show("--hermetic-suggest")
    assert page.texts("#violations summary") == ["test_a.py:4 in test_wrong filesystem 1 test"]
    assert page.texts("#gains summary code") == [
        "test_medium in test_a.py",
        "test_wrong in test_a.py",
    ]
    page.click("#basis [value=size]")
    assert page.texts("#verdict") == ["These shares do not hold: 1 test breaks its size."]


def test_a_long_list_comes_a_part_at_a_time(project, show):
    project.write(
        "test_a.py",
        "import pytest\n@pytest.mark.parametrize('n', range(120))\ndef test_it(n): pass",
    )
    page = show()
    assert len(names(page)) == 50
    page.click("#tests .more")
    assert len(set(names(page))) == 120


def test_ids_paths_and_source_stay_text(project, show):
    markup = "</script><!--<img src=x onerror=document.title=1>$data&amp;"
    project.write(
        "<i>/test_a.py",
        f"""
        import os, pytest
        @pytest.mark.small
        @pytest.mark.parametrize("text", [{markup!r}])
        def test_it(text):
            os.path.exists("/no/" + text)  # {markup}\u202e
        """,
    )
    page = show()
    assert page.texts(NAMES) == [f"<i>/test_a.py::test_it[{markup}]"]
    assert page.texts("#folders td:first-child") == ["<i>/"]
    assert page.texts("mark")[0].endswith(rf"# {markup}\u202e")
    assert f"stat /no/{markup}" in page.texts(".inside li")
    assert page.js("document.querySelectorAll('img, i').length") == 0


def test_the_policy_refuses_any_other_script(project, browser):
    project.run("--hermetic-html=page.html")
    browser.open(project.path / "page.html")
    assert browser.texts("#tests .empty") == ["No test ran."]
    added = "Object.assign(document.createElement('script'), {text: 'window.ran = true'})"
    assert browser.js(f"document.body.append({added}); 'ran' in window") is False


def test_ctrl_c_leaves_a_page_that_says_so(project, show):
    project.write("test_a.py", "def test_a(): pass\ndef test_b(): raise KeyboardInterrupt")
    page = show()
    assert page.texts("#notices li") == ["The run stopped before its last test."]
    assert page.texts("#tests td:nth-child(3)") == ["passed", "interrupted"]


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--hermetic=strict", "--hermetic-suggest"])
def test_workers_give_the_same_violations(suite, show, flag):
    alone = show(flag).texts("details")
    assert "Remedies" in alone[0]
    assert show(flag, "-n2", plugins=["xdist"]).texts("details") == alone


def test_the_source_is_that_from_before_apply(project, show):
    test = project.write("test_a.py", "import time\ndef test_it():\n    time.sleep(0.001)\n")
    assert show("--hermetic-apply").texts("#gains mark") == ["time.sleep(0.001)"]
    assert "medium" in test.read_text()


@pytest.mark.large
def test_the_page_lists_traffic_outside_tests(project, suite, show):
    project.isolate_network()
    assert show().texts("#outside") == []
    project.write("conftest.py", "import socket\nsocket.socket().connect_ex(('198.18.0.1', 80))")
    cells = show().texts("#outside td")
    assert cells == ["connect to 198.18.0.1:80", "the import of conftest", "conftest.py:2", ""]
