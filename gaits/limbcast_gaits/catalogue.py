"""The gaits that come with limbcast, by the names under which users choose them."""

from limbcast_gaits.algorithms.evolutionary import EvolutionaryGait
from limbcast_gaits.algorithms.four_point import four_point
from limbcast_gaits.algorithms.periodic import PeriodicGait
from limbcast_gaits.cycle import Gait

BUILT_IN: dict[str, Gait] = {
    "tripod": PeriodicGait("tripod"),
    "four-point": four_point,
    "evolutionary": EvolutionaryGait(),
    "wave": PeriodicGait("wave"),
    "ripple": PeriodicGait("ripple"),
}
