"""What the emulators of all families of bus servos share: the wire, its framing, and faults."""
