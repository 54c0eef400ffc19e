"""A scene's detailed scenery and its terrain: what they hide, and where there is room to fly."""

import numpy as np

from livoxd.standins.sim.caster import Ground
from livoxd.standins.sim.routes import Surroundings
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.scenery.layout import lay_out
from livoxd.standins.sim.sightlines import Obstacles
from tracker.data import Floats, Mask

OPEN_AIR_M = 3.0  # no clearance is measured beyond this
ROUTE_CLEARING_M = 0.6
HIDING_WIDTH_M = 0.3  # a post or a branch hides only some of an aircraft


class Landscape:
    """Adds to the plain `surroundings`, and answers for both. Where no times are given, nothing travels."""

    def __init__(self, scene: Scene, surroundings: Surroundings, route: Floats, times: Floats, seed: int):
        self._plain, self._terrain, self._slope = surroundings, scene.terrain, scene.slope
        self.ground = _ground(scene)
        parts, first_loose, self.lane = lay_out(scene, route, seed)
        solid = parts[parts["obstacle"] > 0]
        in_the_way = solid["owner"][Obstacles(solid).gaps(route, times, ROUTE_CLEARING_M) < ROUTE_CLEARING_M]
        self.parts = parts = parts[~np.isin(parts["owner"], in_the_way[in_the_way >= first_loose])]
        self._obstacles = Obstacles(parts[parts["obstacle"] > 0])
        self._screens = Obstacles(parts[2 * np.sort(parts["half"], axis=1)[:, 1] > HIDING_WIDTH_M])

    def ground_height(self, places: Floats) -> Floats:
        return np.asarray(places[..., 0] * self._slope.real + places[..., 1] * self._slope.imag)

    def clearance(self, places: Floats, times: Floats | None = None) -> float:
        least = self._plain.clearance(places)
        if self._terrain:
            least = min(least, float((places[:, 2] - self.ground_height(places)).min()))
        return min(least, float(self._obstacles.gaps(places, times, OPEN_AIR_M).min(initial=OPEN_AIR_M)))

    def hides(self, eyes: Floats, places: Floats, times: Floats | None = None) -> Mask:
        """Whether something solid, or more than a free path of leaves or dust, lies between each pair."""
        hidden = self._plain.hides(eyes, places) | (self._screens.free_paths(eyes, places, times) > 1)
        if self._terrain:
            hidden |= places[:, 2] < self.ground_height(places)
        return hidden


def _ground(scene: Scene) -> Ground:
    if not (terrain := scene.terrain):
        return Ground(scene.scenery.ground)
    grazing_rad = float(np.radians(terrain.grazing_deg))
    return Ground(True, scene.slope.real, scene.slope.imag, terrain.grass, terrain.reflectance, grazing_rad)
