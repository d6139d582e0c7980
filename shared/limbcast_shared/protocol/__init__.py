"""The messages that master, slaves and clients exchange. See docs/protocol.md."""
