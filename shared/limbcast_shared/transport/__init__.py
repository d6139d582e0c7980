"""The network that carries limbcast's messages, on top of the messaging library ZeroMQ.

`sockets` makes and reads the sockets at an `address`. With `keys`, a server's `authenticator`
admits only the peers that it lists. When a connection fails, `handshake_log` tells the server's
user why, and `connection_monitor` tells the client's user, with the help of `handshake_diagnosis`.
`drop_log` limits the rate of warnings. `clock_offset` gives a slave the master's time.
"""
