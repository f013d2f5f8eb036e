"""A project with one cache, for the tests of confirming."""

CACHES = {
    "a cache": """
        import functools
        @functools.cache
        def rate(): return int(open("rate.txt").read())
    """,
    "a default": """
        import functools
        @functools.cache
        def rate():
            try: return int(open("rate.txt").read())
            except Exception: return 2
    """,
    "a flag that is set first": """
        known = {}
        def rate():
            if not known:
                known["rate"] = 2
                known["rate"] = int(open("rate.txt").read())
            return known["rate"]
    """,
}
TESTS = """
    from pricing import rate
    def test_one(): assert rate() == 2
    def test_two(): assert rate() == 2
    def test_sum(): assert 1 + 1 == 2
    def test_three(): assert rate() == 2
    def test_four(): assert rate() == 2
"""
EXPECTED = dict.fromkeys(("test_one", "test_two", "test_three", "test_four"), "medium")
EXPECTED["test_sum"] = "small"


def suggested(result):
    return {name: test["suggested_size"] for name, test in result.tests.items()}
