"""The commands and the model of the LX-16A bus servo, as data."""
