"""The painted rocks that the shipped model is trained on: every group, with its parameters thrown wide."""

from dataclasses import replace

import numpy as np

from pipeline.simulation.groups import GROUPS
from pipeline.simulation.patterns import log_uniform
from pipeline.simulation.rock import Rock
from pipeline.simulation.section import Section, Wear

SCENE_PX = 448
# Close-packed ordinary chondrites are the hardest, so they come up most.
_GROUP_DRAWS = ("CM", "CO", "CV", "CR", "H", "L", "LL") * 2 + ("EH", "EL", "H", "L", "L", "LL", "LL", "LL", "LL")


def paint_scene(seed: int) -> Rock:
    rng = np.random.default_rng(seed)
    group = GROUPS[_GROUP_DRAWS[rng.integers(len(_GROUP_DRAWS))]]

    def varied(value: float, most: float = 1.0) -> float:
        return min(value * rng.lognormal(0, 0.45), most)

    group = replace(
        group,
        log_sd=rng.uniform(0.4, 0.7),
        chondrule_fraction=min(group.chondrule_fraction * rng.uniform(0.85, 1.2), 0.76),
        opaque_fraction=varied(group.opaque_fraction, 0.18),
        inclusion_fraction=varied(group.inclusion_fraction),
        lobate_share=varied(group.lobate_share + 0.15),
        fragment_share=varied(group.fragment_share),
        dust_rim_share=varied(group.dust_rim_share),
        opaque_rim_share=varied(group.opaque_rim_share),
        matrix_iron_percent=group.matrix_iron_percent * rng.uniform(0.7, 1.25),
        debris=varied(group.debris, 1.3),
        iron_poor_share=group.iron_poor_share ** rng.uniform(0.7, 1.8),
        equilibration=rng.random() if group.iron_poor_share < 0.6 and rng.random() < 0.25 else 0,
        angularity=rng.uniform(0.1, 0.7),
    )
    # Every pyramid level is swept. So some scenes are seen from so close that a crystal, and some from so far that a
    # patch of rock, is as big as a chondrule is in the others.
    median_px = log_uniform(rng, *((26, 85), (85, 260), (10, 20))[rng.choice(3, p=[0.84, 0.12, 0.04])])
    wear = Wear(cracking=rng.uniform(0, 0.9), plucking=rng.random() ** 1.2, veining=rng.random() ** 2)
    pixel_size_um = group.median_diameter_um / median_px
    section = Section(group, SCENE_PX, pixel_size_um, int(rng.integers(2**62)), wear, mounted=rng.random() < 0.25)
    rock = section.paint((0, 0), (SCENE_PX, SCENE_PX))
    return replace(rock, phase=rock.phase.astype(np.uint16), labels=rock.labels.astype(np.uint16))
