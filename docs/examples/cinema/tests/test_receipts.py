from cinema import receipts


def test_text():
    assert receipts.text(1200) == "Paid: 12.00"


def test_save(tmp_path):
    receipts.save(1200, tmp_path / "receipt.txt")
    assert (tmp_path / "receipt.txt").read_text() == "Paid: 12.00"
