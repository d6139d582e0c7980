"""The serial protocol and the settings of the Neuronics Katana, a robot arm. See docs/katana.md."""
