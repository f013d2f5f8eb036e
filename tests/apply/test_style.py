"""Imports and pytestmark are written as a person would write them."""

import pytest

pytestmark = pytest.mark.medium

HEADERS = {
    "docstring and future import": '''
          #!/usr/bin/env python
          """Doc."""

          from __future__ import annotations
        +
        + import pytest
        +
        + pytestmark = pytest.mark.small
    ''',
    "docstring alone": '''
          """Doc."""
        +
        + import pytest
        +
        + pytestmark = pytest.mark.small
    ''',
    "licence": """
          # -*- coding: utf-8 -*-
          # Copyright the authors.
        +
        + import pytest
        +
        + pytestmark = pytest.mark.small
    """,
    "between the standard library and the project": """
          import os
        +
        + import pytest

          import shop
        +
        + pytestmark = pytest.mark.small
    """,
    "among other libraries": """
          import os

          import pluggy
        + import pytest
          from packaging import version
        +
        + pytestmark = pytest.mark.small
    """,
    "before other libraries": """
        + import pytest
          from packaging import version
        +
        + pytestmark = pytest.mark.small
    """,
    "renamed": """
          import pytest as pt
        +
        + pytestmark = pt.mark.small
    """,
    "mark alone": """
          from pytest import mark
        +
        + pytestmark = mark.small
    """,
    "mark rebound": """
        + import pytest
          from pytest import mark
        +
        + pytestmark = pytest.mark.small

          mark = 1
    """,
    "pytest means something else": """
        + import pytest as pytest_
        +
        + pytestmark = pytest_.mark.small
        +
          pytest = 1
    """,
    "only for type checkers": """
          from typing import TYPE_CHECKING
        +
        + import pytest

          if TYPE_CHECKING:
              import pytest
        +
        + pytestmark = pytest.mark.small
    """,
    "only inside a function": """
        + import pytest
        +
        + pytestmark = pytest.mark.small
        +
        +
          def helper():
              import pytest
    """,
    "after other code": """
          def helper(): pass
          import pytest
        +
        + pytestmark = pytest.mark.small
    """,
}

ORDER = "pytest.mark.usefixtures()"
LONG = 'pytest.mark.skipif(False, reason="a reason that is long enough to fill a line")'
EXISTING = {
    "one mark": f"""
        - pytestmark = {ORDER}  # why
        + pytestmark = [{ORDER}, pytest.mark.small]  # why
    """,
    "empty": """
        - pytestmark = []
        + pytestmark = [pytest.mark.small]
    """,
    "annotated list": f"""
        - pytestmark: list = [{ORDER}]
        + pytestmark: list = [{ORDER}, pytest.mark.small]
    """,
    "annotated mark": f"""
        - pytestmark: pytest.MarkDecorator = ({ORDER})
        + pytestmark: list[pytest.MarkDecorator] = [({ORDER}), pytest.mark.small]
    """,
    "one to a line": f"""
          pytestmark = [
        -     {ORDER}  # why
        +     {ORDER},  # why
        +     pytest.mark.small,
          ]
    """,
    "list that outgrows its line": f"""
        - pytestmark = [{ORDER}, {ORDER},]
        + pytestmark = [
        +     {ORDER},
        +     {ORDER},
        +     pytest.mark.small,
        + ]
    """.replace(ORDER, 'pytest.mark.usefixtures("request")'),
    "mark that outgrows its line": f"""
        - pytestmark = {LONG}
        + pytestmark = [
        +     {LONG},
        +     pytest.mark.small,
        + ]
    """,
    "mark on several lines": """
        - pytestmark = pytest.mark.skipif(
        -     False, reason="never"
        - )
        + pytestmark = [
        +     pytest.mark.skipif(
        +         False, reason="never"
        +     ),
        +     pytest.mark.small,
        + ]
    """,
    "string on several lines": '''
        - pytestmark = pytest.mark.skipif(False, reason="""one
        - two""")
        + pytestmark = [pytest.mark.skipif(False, reason="""one
        + two"""), pytest.mark.small]
    ''',
    "shared list": f"""
          COMMON = [{ORDER}]
        - pytestmark = COMMON
        + pytestmark = [*COMMON, pytest.mark.small]
    """,
    "augmented": f"""
        - pytestmark = []
        + pytestmark = [pytest.mark.small]
          if True:
              pytestmark += [{ORDER}]
          pytestmark.append({ORDER})
    """,
}


@pytest.mark.repeats
@pytest.mark.parametrize("header", HEADERS.values(), ids=HEADERS)
def test_the_import_and_the_marker_join_the_top_of_the_file(project, header):
    project.write("", "shop.py")
    project.check(f"{header.rstrip()}\n\n\n          def test_a(): pass\n")


@pytest.mark.repeats
@pytest.mark.parametrize("marks", EXISTING.values(), ids=EXISTING)
def test_an_existing_pytestmark_is_extended(project, marks):
    marks = marks.replace(ORDER, "pytest.mark.filterwarnings()")
    project.check(f"          import pytest\n{marks}\n          def test_a(): pass\n")


@pytest.mark.parametrize(
    "marks",
    [
        "if False: pytestmark = pytest.mark.skip",
        "if True: pytestmark = pytest.mark.filterwarnings()",
        "pytestmark = pytest.mark.skip if False else []",
        "pytestmark = pytest.mark.filterwarnings(); pytestmark(lambda: 0)",
        "from common import pytestmark",
        "from common import *",
    ],
)
def test_decorators_serve_where_pytestmark_cannot_be_extended(project, marks):
    project.write("import pytest\npytestmark = pytest.mark.filterwarnings()\n", "common.py")
    project.check(f"""
          import pytest
          {marks}
        + @pytest.mark.small
          def test_a(): pass
    """)


def test_the_pytestmark_of_a_class_is_extended(project):
    project.check("""
          import pytest

          class TestA:
        -     pytestmark = [pytest.mark.filterwarnings()]
        +     pytestmark = [pytest.mark.filterwarnings(), pytest.mark.small]
              def test_a(self): pass

          def test_b(): assert False
    """)


def test_an_import_that_comes_too_late_for_a_decorator_is_added_above(project):
    project.check("""
        + import pytest
        +
        +
          # About a.
        + @pytest.mark.small
          def test_a(): pass

          import pytest

          def test_b(): pytest.skip()
    """)
