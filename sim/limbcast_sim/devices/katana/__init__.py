"""An emulated Katana arm: its master board and its motor boards."""
