"""The gaits that come with limbcast."""

from limbcast_gaits.algorithms.evolutionary import Evolutionary
from limbcast_gaits.algorithms.four_point import four_point
from limbcast_gaits.algorithms.periodic import Periodic
from limbcast_gaits.cycle import Gait

BUILT_IN: dict[str, Gait] = {
    "tripod": Periodic("tripod"),
    "four-point": four_point,
    "evolutionary": Evolutionary(),
    "wave": Periodic("wave"),
    "ripple": Periodic("ripple"),
}
