"""The conformance suite, which every device family must pass. See docs/drivers.md."""
