"""The driver and the bring-up that all families of bus servos share.

A family supplies two things. Its `ServoBus` (`bus.py`) is the codec, which turns named registers
into packets. Its `ServoRules` (`rules.py`) say what the registers' values mean. Everything else is
here: sharing the line's time, telling dead servos from lost replies, and confirming the torque.
`driver.py` is the place to start reading, and `../feetech` is a short example of a family.
"""
