"""The gaits that come with limbcast."""

from limbcast_gaits.cycle import Gait
from limbcast_gaits.evolutionary import Evolutionary
from limbcast_gaits.four_point import four_point
from limbcast_gaits.periodic import Periodic

BUILT_IN: dict[str, Gait] = {
    "tripod": Periodic("tripod"),
    "four-point": four_point,
    "evolutionary": Evolutionary(),
    "wave": Periodic("wave"),
    "ripple": Periodic("ripple"),
}
