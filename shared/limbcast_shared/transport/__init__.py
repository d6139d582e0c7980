"""What carries messages: addresses, sockets, keys and the shared clock."""
