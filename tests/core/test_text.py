import pytest

from pytest_hermetic import mask_secrets

pytestmark = pytest.mark.small


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://app:{}@db:5432/shop",
        "redis://:{}@db",
        "https://{}@git.invalid/repo",
        "https://a.invalid/?x=1&access_token={}&y=2",
        "host=db password={} user=app",
        "Server=db;Pwd={};Uid=app",
        "PGPASSWORD={} psql",
        "AWS_SECRET_ACCESS_KEY={} aws",
        "tool --api-key {} run",
        "tool --password={}",
        "mysql -u root -p{} shop",
        "redis-cli -h db -a {}",
        "curl -u app:{} http://localhost",
        "curl -su app:{} http://localhost",
        "run(['curl', '-su', 'app:{}'])",
        "mysqladmin -u root password {}",
        "redis-cli -h db AUTH {}",
        "curl -H 'Authorization: {}' http://localhost",
        "{{'password': {}",
    ],
)
def test_a_secret_is_masked_and_the_rest_is_kept(text):
    assert mask_secrets(text.format("hunter2")) == text.format("***")


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("postgresql://app:p@ss/w:rd@db/shop", "postgresql://app:***@db/shop"),
        ("password='two words' host=db", "password=*** host=db"),
        ("ALTER ROLE app PASSWORD 'it''s' LOGIN", "ALTER ROLE app PASSWORD *** LOGIN"),
        ("CREATE USER app IDENTIFIED BY 'a b'", "CREATE USER app IDENTIFIED BY ***"),
        (("curl", "-su", "app:hunter2"), ("curl", "-su", "app:***")),
        (("tool", "--token", "two words", "run"), ("tool", "--token", "***", "run")),
        (("tool", "--password=two words"), ("tool", "--password=***")),
        (
            ("mysql", "-h", "db", "-u", "root", "-phunter2"),
            ("mysql", "-h", "db", "-u", "root", "-p***"),
        ),
        (("curl", "-s", "-f", "-u", "app:hunter2"), ("curl", "-s", "-f", "-u", "app:***")),
        (("sh", "-c", "TOKEN=hunter2 deploy"), ("sh", "-c", "TOKEN=***")),
    ],
)
def test_awkward_secrets_are_masked_whole(text, masked):
    assert mask_secrets(text) == masked


@pytest.mark.parametrize(
    "text",
    [
        "http://localhost:8080/users/a@b",
        "postgresql://app@db/shop",
        "mkdir -p build",
        "mysql -P3306 shop",
        "git commit --author=me",
        "/home/app/tokens/passwords.txt",
        ("ssh", "-p", "22", "host"),
    ],
)
def test_what_is_no_secret_is_left_alone(text):
    assert mask_secrets(text) == text


def test_a_known_secret_is_masked_anywhere_but_inside_a_longer_word():
    assert mask_secrets("a\\nhunter2 shop shopper", ["hunter2", "shop"]) == "a\\n*** *** shopper"
