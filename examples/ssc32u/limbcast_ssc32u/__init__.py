"""Declares the SSC-32U to limbcast. Every process imports this file, so it is kept light."""

from limbcast.drivers import PwmFamily

FAMILY = PwmFamily(
    board="limbcast_ssc32u.board:Ssc32u",
    emulator="limbcast_ssc32u.emulator:Ssc32uEmulator",
    scan="limbcast_ssc32u.board:Ssc32u.scan",
    ids=range(32),
)
