"""The driver for the Neuronics Katana. Start reading at `driver.py`, and see docs/katana.md."""
