"""The one stall mechanism, for joints and for fingers."""

from limbcast_shared.stall_detector import FingerContact, StallDetector


def test_a_stall_takes_three_readings_however_far_apart_they_are():
    detector, verdicts = StallDetector(play=1.0, seconds=0.4), []
    for position in (10.0, 10.5, 10.9, 11.1):
        detector.update(position, elapsed=60.0, is_pushed=True)
        verdicts.append(detector.is_stalled)
    assert verdicts == [False, False, True, False]


def test_an_actuator_that_rests_at_its_goal_is_not_stalled():
    detector = StallDetector(play=1.0, seconds=0.4)
    for _ in range(50):
        detector.update(10.0, elapsed=0.1, is_pushed=False)
    assert not detector.is_stalled


def test_fingers_keep_contact_with_an_object_that_yields_until_they_lose_it():
    fingers, verdicts = FingerContact(), []
    for grip in (0.2, 0.3, 0.4, 0.4, 0.4, 0.42, 0.47):
        fingers.take_reading(grip, goal=0.48, elapsed=0.1)
        verdicts.append(fingers.is_stalled)
    assert verdicts == [False, False, False, False, True, True, False]
