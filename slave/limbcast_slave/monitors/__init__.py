"""Noticing a joint that does not follow, and a limb that gets no frames."""
