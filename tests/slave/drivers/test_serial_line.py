import errno
import fcntl
import os
import socket
import subprocess
import termios
from contextlib import closing

import pytest
import serial

from limbcast_shared.errors import BadInput, Fault
from limbcast_sim.ports import TerminalPort
from limbcast_slave.drivers import serial_line as line_module
from limbcast_slave.drivers.serial_line import open_line

BAUD = 1_000_000
LONG = 30.0


@pytest.fixture
def pty():
    """The device's end as a file, and the path of the host's end."""
    device, host = os.openpty()
    with os.fdopen(device, "r+b", buffering=0) as file:
        yield file, os.ttyname(host)
    os.close(host)


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener, f"socket://127.0.0.1:{listener.getsockname()[1]}"


def test_every_byte_value_crosses_a_serial_port_unchanged(pty):
    device, path = pty
    with closing(open_line(path, BAUD)) as line:
        for value in range(256):
            line.write(bytes([value]))
            assert device.read(1) == bytes([value])
            device.write(bytes([value]))
            assert line.read(100, LONG) == bytes([value])
        assert termios.tcgetattr(device)[4] == termios.B1000000


def test_a_baud_rate_that_the_sdk_refuses_opens(pty):
    with closing(open_line(pty[1], 250_000)) as line:
        line.write(b"x")
        assert pty[0].read(1) == b"x"


def test_a_read_with_nothing_to_give_waits_out_its_timeout(pty):
    with closing(open_line(pty[1], BAUD)) as line:
        start = line.now()
        assert line.read(1, 0.02) == b""
        assert line.now() - start >= 0.019


@pytest.mark.parametrize("kind", ["pty", "server"])
def test_a_second_opener_is_refused_until_the_first_closes(kind, request):
    port = request.getfixturevalue(kind)[1]
    with closing(open_line(port, BAUD)), pytest.raises(Fault, match="in use by another program"):
        open_line(port, BAUD)
    open_line(port, BAUD).close()


def is_exclusive(descriptor):
    """Whether the kernel refuses to open this terminal again, to anybody but root."""
    tiocgexcl = 0x80045440
    return any(fcntl.ioctl(descriptor, tiocgexcl, bytes(4)))


def test_the_kernel_keeps_other_programs_out_until_the_line_is_closed():
    device, host = os.openpty()
    with closing(open_line(os.ttyname(host), BAUD)):
        assert is_exclusive(host)
    assert not is_exclusive(host)
    os.close(device)
    os.close(host)


def test_a_port_that_a_program_has_open_without_a_lock_is_left_alone(pty):
    device, path = pty
    port = os.open(path, os.O_RDWR | os.O_NOCTTY)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=port) as other:
        os.close(port)
        settings = termios.tcgetattr(device)
        with pytest.raises(Fault, match=f"in use by another program .cat, process {other.pid}"):
            open_line(path, BAUD)
        assert termios.tcgetattr(device) == settings
    open_line(path, BAUD).close()


def test_the_simulators_port_is_free_again_after_its_slave_was_killed(tmp_path):
    with closing(TerminalPort(tmp_path / "tty")) as port:
        watcher = os.open(port.name, os.O_RDWR | os.O_NOCTTY)
        fcntl.ioctl(watcher, termios.TIOCEXCL)  # A killed slave leaves this, and no advisory lock.
        port.descriptors()
        assert not is_exclusive(watcher)
        os.close(watcher)


def test_an_adapter_that_falls_back_to_another_rate_is_refused(monkeypatch, pty):
    opener = serial.Serial
    monkeypatch.setattr(serial, "Serial", lambda port, _, **rest: opener(port, 9600, **rest))
    with pytest.raises(Fault, match="runs at 9600 baud when asked for 1000000"):
        open_line(pty[1], BAUD)


def test_a_missing_port_says_where_to_look(tmp_path):
    with pytest.raises(Fault, match=r"ttyUSB0.*plug the adapter in"):
        open_line(str(tmp_path / "ttyUSB0"), BAUD)


def test_a_file_is_no_serial_port(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(Fault, match="check that it is a serial port"):
        open_line(str(tmp_path / "file"), BAUD)


def test_a_forbidden_port_names_the_dialout_group(monkeypatch, pty):
    def refuse(*_, **__):  # File modes would not stop a test that runs as root.
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(Fault, match="dialout"):
        open_line(pty[1], BAUD)


def test_unplugging_is_a_fault(pty):
    device, path = pty
    with closing(open_line(path, BAUD)) as line:
        device.close()
        with pytest.raises(Fault, match="unplugged"):
            line.read(1, LONG)
        with pytest.raises(Fault, match="unplugged"):
            line.write(b"x")


def test_a_write_that_nobody_takes_times_out(monkeypatch, pty):
    monkeypatch.setattr(line_module, "WRITE_TIMEOUT", 0.02)
    with closing(open_line(pty[1], BAUD)) as line, pytest.raises(Fault, match="no more data"):
        line.write(bytes(1_000_000))


def test_a_closed_line_sends_nothing(pty):
    line = open_line(pty[1], BAUD)
    line.close()
    line.close()
    with pytest.raises(Fault, match="is closed"):
        line.write(b"x")


def test_a_socket_carries_bytes_until_the_server_leaves(server):
    listener, url = server
    with closing(open_line(url, BAUD)) as line:
        with listener.accept()[0] as peer:
            line.write(b"a")
            assert peer.recv(1) == b"a"
            peer.sendall(b"b")
            assert line.read(100, LONG) == b"b"
        with pytest.raises(Fault, match=f"lost {url}"):
            line.read(1, LONG)


def test_a_socket_that_nobody_serves_is_a_fault():
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        with pytest.raises(Fault, match="start the simulator"):
            open_line(f"socket://127.0.0.1:{unserved.getsockname()[1]}", BAUD)


@pytest.mark.parametrize("url", ["socket://", "socket://127.0.0.1", "socket://127.0.0.1:x", "a://"])
def test_a_malformed_url_is_bad_input(url):
    with pytest.raises(BadInput, match="socket://HOST:PORT"):
        open_line(url, BAUD)
