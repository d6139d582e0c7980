import pytest

from limbcast_master.supervisor.rate_limiter import RateLimiter


def test_a_flood_is_cut_to_its_rate_and_costs_the_others_nothing():
    limiter, small, large = RateLimiter(), 0, 0
    for now in (tick / 10_000 for tick in range(50_000)):
        small += limiter.allows(b"chatty", 100, now)
        large += limiter.allows(b"heavy", 1 << 20, now)
        if round(now * 10_000) % 100 == 0:
            assert limiter.allows(b"slave", 2000, now)
    # Five seconds, and two of burst.
    assert small == pytest.approx(7000, abs=2)
    assert large in (6, 7)
