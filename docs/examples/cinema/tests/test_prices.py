from cinema import prices


def test_one_adult():
    assert prices.total(["adult"]) == 1200


def test_a_family():
    assert prices.total(["adult", "adult", "child"]) == 3100


def test_two_children():
    assert prices.total(["child", "child"]) == 1400
