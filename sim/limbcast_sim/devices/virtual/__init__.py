"""The stand-in that a virtual arm has in physics."""
