from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfilter.media.address import Address

passwords = st.text("gh7@#%/:?& é", min_size=1, max_size=12)


@given(passwords, st.booleans(), st.sampled_from(["cam.local:554/a?b=1", "192.0.2.1", "[::1]:8554/x"]))
def test_a_password_is_found_raw_or_encoded_and_never_shown(password, encoded, rest):
    encoded = encoded or "%77" in password  # typed raw, that could mean either
    address = Address.parse(f"rtsp://admin:{quote(password, safe='') if encoded else password}@{rest}")
    assert (address.username, address.password, address.location) == ("admin", password, f"rtsp://{rest}")
    assert str(address) == f"rtsp://admin:***@{rest}"
    assert repr(address) == f"Address({str(address)!r})"


@pytest.mark.parametrize(
    ("url", "host", "password"),
    [
        ("rtsp://192.0.2.1:554/a?user=admin&password=hun@ter2", "192.0.2.1:554", ""),
        ("rtsp://cam/a@b", "cam", ""),
        ("rtsp://admin:pw@cam/stream@1", "cam", "pw"),
        ("rtsp://admin:pw@cam.local/stream@main", "cam.local", "pw"),
        ("rtsp://admin:123/x@cam/live", "cam", "123/x"),
        ("rtsp://me@example.org:a@b.c/d@192.0.2.1/live", "192.0.2.1", "a@b.c/d"),
    ],
)
def test_an_at_sign_elsewhere_does_not_move_the_host(url, host, password):
    address = Address.parse(url)
    assert (address.host, address.password) == (host, password)


def test_a_password_in_the_path_is_hidden_too():
    assert "hunter2" not in str(Address.parse("rtsp://cam/user=admin&password=hunter2&channel=1"))


@pytest.mark.parametrize(
    ("text", "kind"),
    [("demo", "demo"), ("-", "stdin"), ("0", "device"), ("/dev/video2", "device"), ("a: 100%.mp4", "file")],
)
def test_kinds(text, kind):
    assert Address.parse(text).kind == kind
