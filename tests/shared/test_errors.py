"""An error keeps its limb, joint, value and limit when it is copied, wrapped or rebuilt."""

import math
import pickle

import numpy as np

from limbcast_shared.errors import Refused, Unreachable, error_of

DETAILS = {"limb": "arm", "joint": "elbow", "value": 2.5, "limit": 0.0}


def test_details_that_do_not_apply_are_none():
    error = Refused("no")
    assert (error.limb, error.joint, error.value, error.limit) == (None, None, None, None)
    assert error.details == {}


def test_details_survive_pickling_and_rebuilding():
    error = Unreachable("too far", **DETAILS)
    for copy in (
        pickle.loads(pickle.dumps(error)),
        error_of(error.kind, str(error), **error.details),
    ):
        assert (type(copy), str(copy), copy.details) == (Unreachable, "too far", DETAILS)


def test_context_keeps_the_class_and_adds_only_missing_details():
    error = Unreachable("too far", joint="elbow").with_context("job 2", limb="arm", joint="wrist")
    assert (type(error), str(error)) == (Unreachable, "job 2: too far")
    assert error.details == {"limb": "arm", "joint": "elbow"}


def test_details_hold_only_plain_finite_numbers():
    error = Refused("no", value=math.inf, limit=np.float32(0.5))
    assert error.value == math.inf
    assert error.details == {"limit": 0.5}
    assert type(error.limit) is float
