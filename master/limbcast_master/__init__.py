"""The master: plans motion, supervises the limbs and broadcasts timed frames."""
