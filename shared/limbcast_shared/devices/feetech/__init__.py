"""The registers and the models of Feetech's STS and SCS servos, as data."""
