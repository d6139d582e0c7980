import errno
import stat
from contextlib import ExitStack

import pytest
import zmq
from hypothesis import given, reject
from hypothesis import strategies as st
from zmq.utils import z85

from limbcast_shared.errors import BadInput
from limbcast_shared.transport.address import Address, free_address
from limbcast_shared.transport.keys import KEY_VARIABLE, Access, Keys, generate
from limbcast_shared.transport.sockets import Network, drain, send
from support import wait_for


@pytest.fixture
def use(tmp_path, monkeypatch):
    """Switches to a key: the master knows `friend`, and `stranger` knows the master."""
    for name, folder in [("master", "home"), ("friend", "home"), ("stranger", "away")]:
        generate(name, tmp_path / folder)
    (tmp_path / "away/master.pub").write_bytes((tmp_path / "home/master.pub").read_bytes())

    def use(name):
        monkeypatch.setenv(KEY_VARIABLE, str(next(tmp_path.glob(f"*/{name}.secret"))))

    return use


@pytest.fixture
def door(use):
    """Gives a function that connects with a key, and returns one that tells who has been heard."""
    address, heard = free_address(), set()
    with ExitStack() as stack:
        use("master")
        server = stack.enter_context(Network(address)).bind(zmq.ROUTER, address.requests)

        def connect(name):
            use(name)
            client = stack.enter_context(Network(address)).connect(zmq.DEALER, address.requests)

            def is_heard():
                send(client, name.encode())
                heard.update(parts[-1] for parts in drain(server, 100))
                return name.encode() in heard

            return is_heard

        yield connect


def test_a_secret_key_is_for_its_owner_alone(tmp_path):
    secret, public = generate("pi", tmp_path / "keys")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    assert stat.S_IMODE(secret.parent.stat().st_mode) == 0o700
    assert zmq.curve_public(secret.read_bytes().strip()) == public.read_bytes().strip()


@pytest.mark.parametrize("mode", [0o640, 0o604, 0o620])
def test_a_secret_key_that_is_open_to_others_is_refused(use, tmp_path, mode):
    use("friend")
    (tmp_path / "home/friend.secret").chmod(mode)
    with pytest.raises(BadInput, match="chmod 600"):
        Keys.from_environment()


def test_a_key_is_never_overwritten(tmp_path):
    secret, _ = generate("pi", tmp_path)
    before = secret.read_bytes()
    with pytest.raises(BadInput, match="exists"):
        generate("pi", tmp_path)
    assert secret.read_bytes() == before


@pytest.mark.parametrize("name", ["", "../pi", "a/b", ".hidden"])
def test_a_name_cannot_leave_the_folder(tmp_path, name):
    with pytest.raises(BadInput):
        generate(name, tmp_path / "keys")
    assert not list(tmp_path.iterdir())


# Five "#" are valid letters, but stand for more than four bytes hold.
@pytest.mark.parametrize("text", ["", "short", "#" * 40, "é" * 20, "a" * 41, "a" * 39 + "~"])
def test_a_file_without_a_key_is_named(use, tmp_path, text):
    use("friend")
    (tmp_path / "home/friend.secret").write_text(text)
    with pytest.raises(BadInput, match=r"friend\.secret holds no key"):
        Keys.from_environment()


def test_a_public_key_is_no_secret(use, tmp_path, monkeypatch):
    monkeypatch.setenv(KEY_VARIABLE, str(tmp_path / "home/friend.pub"))
    with pytest.raises(BadInput, match=r"give the \.secret file"):
        Keys.from_environment()


def test_the_list_survives_windows_and_rubbish(use, tmp_path):
    friend = tmp_path / "home/friend.pub"
    key = friend.read_bytes().strip()
    friend.write_bytes(f"{key.decode()}\r\n".encode("utf-16"))
    (tmp_path / "home/a.pub").mkdir()
    (tmp_path / "home/b.pub").write_text("ssh-ed25519 AAAA")
    use("master")
    assert Keys.from_environment().access_of(key) is Access.CONTROL
    assert Keys.from_environment().access_of(z85.encode(bytes(32))) is None


def test_a_missing_master_key_says_where_to_get_it(use, tmp_path):
    (tmp_path / "away/master.pub").unlink()
    use("stranger")
    with Network(free_address()) as network, pytest.raises(BadInput, match="copy it from"):
        network.connect(zmq.DEALER, network.address.requests)


def test_only_the_masters_key_may_listen(use):
    use("friend")
    with Network(free_address()) as network, pytest.raises(BadInput, match=r"master\.secret"):
        network.bind(zmq.ROUTER, network.address.requests)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "robot.local", "eth0", "127.0.0.1.example"])
def test_a_bind_beyond_loopback_is_refused_without_a_key(host):
    # The endpoint is in this process, so nothing opens even if the guard fails.
    with Network(Address.parse(host)) as network, pytest.raises(BadInput, match="--insecure"):
        network.bind(zmq.ROUTER, "inproc://guard")


def test_a_key_or_consent_lifts_the_refusal(use):
    with Network(Address.parse("0.0.0.0"), insecure=True) as network:
        assert network.bind(zmq.ROUTER, "inproc://guard").mechanism == zmq.NULL
    use("master")
    with Network(Address.parse("0.0.0.0"), insecure=True) as network:
        assert network.bind(zmq.ROUTER, "inproc://guard").mechanism == zmq.CURVE


def test_a_refused_peer_gets_in_once_its_key_is_added(door, tmp_path, caplog):
    is_heard = door("stranger")
    wait_for(lambda: "refused 127.0.0.1" in caplog.text)
    assert not is_heard()
    (tmp_path / "away/stranger.pub").rename(tmp_path / "home/stranger.pub")
    wait_for(is_heard, 20)


def test_an_unreadable_list_admits_nobody(door, monkeypatch, caplog):
    def fail(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    with monkeypatch.context() as patch:
        patch.setattr(Keys, "access_of", fail)
        first = door("stranger")
        wait_for(lambda: "Too many open files" in caplog.text, 20)
    second = door("stranger")
    wait_for(door("friend"))
    assert not first()
    assert not second()


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("robot.local", "tcp://robot.local:7460"),
        (" LocalHost:8000 ", "tcp://127.0.0.1:8000"),
        ("tcp://*:65533/", "tcp://0.0.0.0:65533"),
    ],
)
def test_an_address_may_be_short(text, address):
    assert str(Address.parse(text)) == address


@pytest.mark.parametrize("text", ["", "http://a", "a:0", "a:65534", "a b", "_a", "bär", "a:٧٤٦٠"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(BadInput, match="no address"):
        Address.parse(text)


@given(st.text("tcp:/.*-_019é٧ \n", max_size=12))
def test_a_parsed_address_reads_back(text):
    try:
        address = Address.parse(text)
    except BadInput:
        reject()  # Hypothesis fails the test if every text is rejected.
    assert str(address).isascii()
    assert address.host[0].isalnum()
    assert Address.parse(str(address)) == address
