"""The driver and the bring-up of Feetech's STS and SCS servos. See docs/feetech.md."""
