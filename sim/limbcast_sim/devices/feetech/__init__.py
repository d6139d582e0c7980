"""The emulator of Feetech's STS and SCS servos."""
