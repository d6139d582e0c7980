"""The driver and the bring-up of LX-16A servos. See docs/lx16a.md."""
