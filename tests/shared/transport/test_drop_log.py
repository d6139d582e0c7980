import logging

from limbcast_shared.transport.drop_log import MAX_WARNINGS_PER_PERIOD, REPORT_PERIOD, DropLog


def test_a_flood_is_logged_once_and_then_counted(caplog):
    now = 0.0
    drops = DropLog(logging.getLogger("test"), lambda: now)
    for _ in range(1000):
        drops.dropped("10.0.0.7", "junk")
    drops.dropped("10.0.0.8", "two\nlines")
    now += REPORT_PERIOD
    drops.dropped("10.0.0.7", "junk")
    assert caplog.messages == [
        "dropped a message from 10.0.0.7: junk",
        "dropped a message from 10.0.0.8: two?lines",
        "999 more were dropped or refused, and not listed",
        "dropped a message from 10.0.0.7: junk",
    ]


def test_ever_new_reasons_do_not_raise_the_rate(caplog):
    drops = DropLog(logging.getLogger("test"), lambda: 0.0)
    for number in range(1000):
        drops.dropped("10.0.0.7", f"unknown field {number}")
    assert len(caplog.messages) == MAX_WARNINGS_PER_PERIOD
