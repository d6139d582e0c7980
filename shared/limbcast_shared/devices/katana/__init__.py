"""What is known of the Neuronics Katana. See docs/katana.md."""
