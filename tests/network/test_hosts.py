import ipaddress

import psycopg.conninfo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pytest_hermetic_drivers import parameters_of
from pytest_hermetic_network import FakeNetworkBlocker, NetworkAccessViolationError
from support.properties import quick

pytestmark = pytest.mark.small

names = st.from_regex(r"[a-z]{1,8}(\.[a-z]{1,8}){0,2}\.invalid", fullmatch=True)


def allows(host, size="medium", **settings):
    fake = FakeNetworkBlocker(**settings)
    fake.activate(size, "strict")
    return fake.check_connection_allowed(host, 80)


def spellings(host):
    forms = [host, host.upper(), host.encode()]
    if ":" in host:
        return [*forms, f"[{host}]"]
    return [*forms, f"{host}.", *[f"::ffff:{host}"] * host[0].isdigit()]


@quick
@given(st.ip_addresses() | st.ip_addresses(network="127.0.0.0/8") | st.just("::1"))
def test_medium_reaches_an_address_just_when_it_is_this_machine(address):
    address = ipaddress.ip_address(address)
    plain = getattr(address, "ipv4_mapped", None) or address
    expected = plain.is_loopback or plain.is_unspecified
    assert {allows(host) for host in spellings(str(address))} == {expected}
    assert not allows(str(address), "small")
    assert allows(str(address), "large")


@quick
@given(st.ip_addresses(v=4), st.ip_addresses(v=4), st.integers(0, 32))
def test_a_range_allows_just_its_members(base, address, bits):
    expected = address in ipaddress.ip_network((base, bits), strict=False)
    for host in spellings(str(address)):
        assert allows(host, "small", allowed_hosts=[f" {base}/{bits} "]) is expected


@quick
@given(names, names)
def test_an_allowed_name_allows_itself_and_no_other(name, other):
    for written in spellings(name)[:2]:
        assert all(allows(host, "small", allowed_hosts=[written]) for host in spellings(name))
    assert allows(other, allowed_hosts=[name]) is (other == name)


@pytest.mark.small
@pytest.mark.parametrize(
    ("host", "local"),
    [
        *((host, True) for host in ("LocalHost.", "a.localhost", "127.1", "", "/run/db.sock")),
        *((host, False) for host in ("127.0.0.1.invalid", "localhost.invalid", "notlocalhost")),
    ],
)
def test_a_name_is_local_by_its_whole_and_not_by_a_part(host, local):
    assert allows(host) is local


@pytest.mark.small
def test_each_size_has_its_own_policy():
    assert allows("::1", "small", small="localhost")
    assert not allows("localhost", medium="block")
    assert not allows("shop.invalid", "large", large="localhost")


@pytest.mark.small
@pytest.mark.parametrize("entry", ["http://a", "a:80", "*.a", "10.0.0.0/33", "10.0.0.256"])
def test_an_entry_that_could_never_match_is_refused(entry):
    with pytest.raises(ValueError, match="not a name, an address or a CIDR range"):
        FakeNetworkBlocker(allowed_hosts=[entry])


@pytest.mark.small
def test_the_size_offered_for_another_host_is_large():
    fake = FakeNetworkBlocker()
    fake.activate("small", "strict")
    with pytest.raises(NetworkAccessViolationError, match=r"@pytest\.mark\.large"):
        fake.on_violation("shop.invalid", 443, "test")


@pytest.mark.parametrize(
    "dsn",
    [
        "host = a port= 1",
        r"password='x host=b \' ' host='a,c'",
        "postgresql://u:p?#@a:1,[::1]:2/d",
        "postgresql://%2Fvar%2Frun/d",
        "postgres://a/d?host=b&hostaddr=127.0.0.2",
        "postgresql:///d",
    ],
)
def test_a_connection_string_is_read_as_libpq_reads_it(dsn):
    ours, theirs = parameters_of(dsn), psycopg.conninfo.conninfo_to_dict(dsn)
    for key in ("host", "hostaddr", "port", "user", "password", "dbname"):
        assert ours.get(key) == theirs.get(key)
