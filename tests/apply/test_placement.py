"""Which marker goes where. A test that takes tmp_path needs medium."""

import pytest

pytestmark = pytest.mark.medium


def test_a_uniform_module_gets_one_pytestmark(project):
    project.check("""
        + import pytest
        +
        + pytestmark = pytest.mark.small
        +
        +
          def test_a(): pass

          class TestB:
              def test_b(self): pass
    """)
    project.output.fnmatch_lines(["Sized 2 tests (2 small) with 1 marker in 1 file."])


@pytest.mark.everywhere
def test_a_uniform_class_gets_a_class_marker_and_the_rest_get_decorators(project):
    project.check("""
          import unittest
          import pytest

          # About a.
        + @pytest.mark.small
          def test_a(): pass

        + @pytest.mark.medium
          class TestUniform:
              def test_b(self, tmp_path): pass
              class TestInner:
                  def test_c(self, tmp_path): pass

          class TestMixed:
        +     @pytest.mark.medium
              def test_d(self, tmp_path): pass
        +     @pytest.mark.small
              class TestInner:
                  def test_e(self): pass

        + @pytest.mark.small
          class Case(unittest.IsolatedAsyncioTestCase):
              async def test_f(self): pass
    """)


def test_a_marker_goes_above_decorators_but_below_staticmethod_and_classmethod(project):
    project.check("""
          import unittest
          from unittest import mock
          import pytest

          class TestIt:
              @staticmethod
        +     @pytest.mark.small
              def test_a(): pass

              @classmethod
        +     @pytest.mark.medium
              @mock.patch("os.sep", "/")
              def test_b(cls, tmp_path): pass

          class Case(unittest.IsolatedAsyncioTestCase):
        +     @pytest.mark.small
              async def test_c(self): pass

              @unittest.skip("not now")
              def test_d(self): pass
    """)


def test_a_parametrized_test_gets_the_largest_size_of_its_runs(project):
    project.check("""
          import pytest

        + @pytest.mark.medium
          @pytest.mark.parametrize("disk", [0, 1, pytest.param(2, marks=pytest.mark.large)])
          def test_a(disk):
              if disk: open(__file__).close()

        + @pytest.mark.small
          def test_b(): pass
    """)


@pytest.mark.parametrize(
    "other",
    [
        "def test_b(): assert False",
        "def test_b(): pytest.skip()",
        "def test_b(): pytest.xfail()",
        "def test_b(broken_teardown): pass",
        "def test_b(missing_fixture): pass",
    ],
)
def test_a_wide_marker_never_covers_a_test_that_did_not_pass(project, other):
    project.check(f"""
          import pytest

          @pytest.fixture
          def broken_teardown():
              yield
              raise ValueError

        + @pytest.mark.small
          def test_a(): pass

          {other}
    """)
    project.output.fnmatch_lines(["Not sized, because it *:", "  test_it.py::test_b"])


def test_skipped_and_xfailed_runs_do_not_cost_a_function_its_decorator(project):
    project.check("""
          import pytest

        + @pytest.mark.small
          @pytest.mark.parametrize("n", [0, 1, pytest.param(2, marks=pytest.mark.skip)])
          def test_a(n):
              if n: pytest.skip()

        + @pytest.mark.medium
          @pytest.mark.parametrize("n", [0, pytest.param(1, marks=pytest.mark.xfail)])
          def test_b(n):
              if n: open("missing")
    """)


def test_the_summary_says_that_it_counts_skipped_runs(project):
    project.write("""
        import pytest
        @pytest.mark.parametrize("n", [0, pytest.param(1, marks=pytest.mark.skip)])
        def test_a(n): pass
    """)
    project.apply().stdout.fnmatch_lines(["Sized 2 tests *", "That counts 1 skipped run of *"])


@pytest.mark.parametrize("where", ["fixture", "body"])
def test_what_a_run_does_before_it_skips_cannot_fail_it_later(project, where):
    project.write(f"""
        import os
        import pytest

        def look(n, here):
            if n and here == {where!r} and not os.path.exists("missing"):
                pytest.skip()

        @pytest.fixture(params=[0, 1])
        def n(request):
            look(request.param, "fixture")
            return request.param

        def test_a(n):
            look(n, "body")
    """)
    assert project.adopt()["test_a[0]"] != "small"


def test_a_failed_run_keeps_its_function_unsized_and_is_named(project):
    project.check("""
          import pytest

          @pytest.mark.parametrize("n", [1, 2, 0])
          def test_a(n): assert n
    """)
    project.output.fnmatch_lines(
        [
            "Passed but not sized, because * reach test_it.py::test_a[[]0], which failed:",
            "  test_it.py::test_a (2 runs)",
        ]
    )


def test_sizes_that_a_person_wrote_stay_even_when_they_are_too_big(project):
    project.check("""
          import pytest
          from pytest_hermetic import LargeTest

          @pytest.mark.xlarge
          def test_a(): pass

          class TestB(LargeTest):
              def test_b(self): pass

        + @pytest.mark.small
          def test_c(): pass
    """)


def test_an_inherited_test_gets_the_largest_size_of_its_runs(project):
    project.write(
        """
        class Contract:
            def test_shared(self):
                self.act()
        """,
        "contract.py",
    )
    project.write("""
        from contract import Contract

        class TestMemory(Contract):
            def act(self): pass
            def test_own(self): pass

        class TestDisk(Contract):
            def act(self): open(__file__).close()
    """)
    assert project.adopt() == {
        "TestMemory::test_shared": "medium",
        "TestMemory::test_own": "small",
        "TestDisk::test_shared": "medium",
    }
    assert "    @pytest.mark.medium\n    def test_shared" in project.read("contract.py")


def test_a_class_marker_is_not_left_for_a_different_subclass_to_inherit(project):
    project.check("""
          import pytest

          class TestBase:
        +     @pytest.mark.small
              def test_a(self): pass

          class TestChild(TestBase):
        +     @pytest.mark.medium
              def test_b(self, tmp_path): pass
    """)


def test_an_inherited_test_is_sized_without_overriding_a_subclass_marker(project):
    project.write("""
        import pytest

        class TestBase:
            def test_a(self): pass

        @pytest.mark.large
        class TestChild(TestBase): pass
    """)
    assert project.adopt() == {"TestBase::test_a": "small", "TestChild::test_a": "large"}


def test_a_subclass_that_passed_is_sized_although_its_sibling_failed(project):
    project.check("""
          import pytest

          class Contract:
              def test_a(self): assert self.ok

        + @pytest.mark.small
          class TestGood(Contract):
              ok = True

          class TestBad(Contract):
              ok = False
    """)


def test_the_definition_that_ran_is_the_one_that_is_marked(project):
    project.check("""
          import pytest

          def test_twice(): assert False
        + @pytest.mark.medium
          def test_twice(tmp_path): pass

          if True:
        +     @pytest.mark.small
              def test_branch(): pass
          else:
              def test_branch(): assert False

          try:
        +     @pytest.mark.small
              class TestTried:
                  def test_a(self): pass
          except ImportError:
              class TestTried:
                  def test_a(self): assert False

          class TestAgain:
              def test_a(self): assert False
        + @pytest.mark.small
          class TestAgain:
              def test_a(self): pass
    """)


def test_generated_and_assigned_tests_are_marked_where_they_are_made(project):
    project.check("""
          import functools
          import pytest

          def make(action):
              def test(): action()
              return test

        - test_made = make(int)
        - test_disk = make(lambda: open(__file__).close())
        + test_made = pytest.mark.small(make(int))
        + test_disk = pytest.mark.medium(make(lambda: open(__file__).close()))

          for n in range(2):
        +     @pytest.mark.small
              def generated(): pass
              globals()[f"test_{n}"] = generated

          def opaque(function):
              def wrapper(): function()
              return wrapper

        + @pytest.mark.small
          @opaque
          def test_opaque(): pass

        + @pytest.mark.small
          def test_original(): pass
          test_alias = test_original

          def expand(function):
              globals()["test_expanded"] = functools.wraps(function)(lambda: function())

          @expand
        + @pytest.mark.small
          def test_template(): pass
    """)


def test_a_wrapped_copy_of_a_test_never_ends_up_with_two_sizes(project):
    project.write("""
        import functools

        def on_disk(function):
            @functools.wraps(function)
            def wrapper():
                open(__file__).close()
            return wrapper

        def test_a(): pass
        test_b = on_disk(test_a)
        def test_c(): pass
    """)
    assert project.adopt() == {"test_a": "medium", "test_b": "medium", "test_c": "small"}


def test_a_test_that_cannot_be_decorated_falls_back_on_a_wide_marker(project):
    project.check("""
          import functools
          import pytest
        +
        + pytestmark = pytest.mark.small

          test_partial = functools.partial(lambda n: None, 1)

          def test_a(): pass

        + @pytest.mark.medium
          def test_b(tmp_path): pass
    """)


def test_hypothesis_tests_are_marked_outside_given(project):
    pytest.importorskip("hypothesis")
    project.write("""
        from hypothesis import given, settings, strategies

        @settings(max_examples=2, database=None)
        @given(strategies.booleans())
        def test_a(flag): open(__file__).close()

        def test_b(): pass
    """)
    project.pytester.runpytest_subprocess("-p", "hermetic", "--hermetic-apply")
    assert "@pytest.mark.medium\n@settings" in project.read()


def test_a_pytestmark_is_not_left_for_a_star_import_to_copy(project):
    project.write("def test_a(): pass\n", "test_first.py")
    project.write("from test_first import *\ndef test_b(): assert False\n")
    assert project.adopt() == {"test_a": "small", "test_b": None}


def test_production_code_never_comes_to_import_pytest(project):
    code = "def test_connection():\n    '''\n    >>> 1\n    1\n    '''\n"
    project.write(code, "shop.py")
    project.write("from shop import test_connection\ndef test_b(): assert False\n")
    assert set(project.adopt("--doctest-modules").values()) == {None}
    assert project.read("shop.py") == code
    project.output.fnmatch_lines(["*in the sizes setting:", "  shop.py::shop.test_conn*"])
    project.output.fnmatch_lines(["*shop.py is not test code:", "  test_it.py::test_connection"])


def test_a_doctest_in_a_test_module_counts_towards_its_marker(project):
    project.write("""
        '''
        >>> open(__file__).close()
        '''
        def test_a(): pass
    """)
    sizes = project.adopt("--doctest-modules")
    assert sizes["test_a"] == "small"
    assert sizes["test_it"] != "small"


def test_items_of_other_kinds_are_named(project):
    project.write(">>> 1\n1\n", "test_notes.txt")
    assert project.adopt() == {"test_notes.txt": None}
    project.output.fnmatch_lines(["*in the sizes setting:", "  test_notes.txt::*"])
