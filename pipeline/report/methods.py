"""A methods paragraph that says what was done in this analysis, and nothing that was not."""

from pipeline import __version__
from pipeline.config import Config
from pipeline.report import wording
from pipeline.report.wording import Results, count, quoted

_IMAGES = {"bse": "backscattered-electron", "optical": "optical", "red": "colour optical"}
_NO_ELEMENT = (*_IMAGES, "green", "blue", "grey")


def of_table(results: Results) -> str:
    n, sections = results["n"], results["measured"] == "2d"
    if results["source"] == "point_count":
        measured = f"The equal-area diameter of the chondrule was measured at {count(n, 'point')} of a point count"
    else:
        what = count(n, "chondrule section" if sections else "whole chondrule")
        binned = ", given in bins," * (results["source"] == "binned")
        measured = f"The {'equal-area' if sections else 'equal-volume'} diameters of {what}{binned} were taken"
    return " ".join([f"{measured} and analysed with Chondrometry {__version__}.", *_stereology(results, None)])


def of_run(results: Results, config: Config) -> str:
    section, review = results["section"], results["review"]
    sentences = [
        f"Chondrules in {config.name} were measured with Chondrometry {__version__} on {_images(section['roles'])} at "
        f"{section['pixel_size_um']:.4g} µm per pixel, over {section['area_um2'] / 1e6:.4g} mm² of section.",
        _segmentation(config),
    ]
    if config.image.include or config.image.exclude:
        sentences.append("Only a chosen region of the image was measured.")
    if review["edits"]:
        sentences.append(f"Outlines were then corrected or confirmed by eye in {count(review['edits'], 'place')}.")
    if limit_um := results["detection_limit"]:
        sentences.append(f"Objects under {limit_um:.4g} µm across were not counted.")
    sentences.append(
        "The size of a chondrule is the diameter of the circle of equal area. Objects cut by the edge of the section "
        f"({section['cut_by_edge']:,}) were left out, and the whole ones (n = {results['n']:,}) were weighted for "
        "their chance of being cut (Miles–Lantuéjoul correction)."
    )
    sentences += _stereology(results, config.seed)
    if (audit := review["audit"]) and audit["sphere_weighted"]["value"]:
        sentences.append(
            f"A point count checked by eye ({count(audit['points'], 'point')} of a randomly offset grid, "
            f"{audit['hits']:,} of them on chondrules) gave a sphere-weighted average of "
            f"{quoted(audit['sphere_weighted'], unit='µm')} and {quoted(audit['abundance'], 100, 'vol %')} chondrules."
        )
    return " ".join(sentences)


def _images(roles: list[str]) -> str:
    kinds = [f"a {_IMAGES[role]} image".replace("a o", "an o") for role in roles if role in _IMAGES]
    if elements := [role.capitalize() for role in roles if role not in _NO_ELEMENT]:
        kinds.append(f"X-ray maps of {', '.join(elements)}" if len(elements) > 1 else f"an X-ray map of {elements[0]}")
    return " and ".join(kinds) or "an image"


def _segmentation(config: Config) -> str:
    settings = config.segmentation
    if settings.method == "outlines":
        return "Their outlines were supplied as a tracing."
    if settings.method == "threshold":
        return "They were outlined by an intensity threshold and separated by a watershed."
    if settings.model:
        return f"They were outlined by a convolutional network (model {settings.model.name})."
    return "They were outlined by the program’s convolutional network, which was trained on simulated sections."


def _stereology(results: Results, seed: int | None) -> list[str]:
    average, mean = results["diameter"]["sphere_weighted"], wording.mean_3d(results)
    if average["value"] is None:
        return ["There were too few chondrules for three-dimensional averages."]
    if results["source"] == "point_count":
        sentences = ["The sphere-weighted average was obtained as 3π/(8⟨1/d⟩) (Jacquet, preprint), for spheres."]
    elif results["measured"] == "3d":
        sentences = ["The sphere-weighted average is ⟨D³⟩/⟨D²⟩ (Jacquet, preprint)."]
    else:
        sentences = [
            "Three-dimensional averages were obtained from moments of the section diameters d, assuming spheres "
            "(Jacquet, preprint): the sphere-weighted average is 3π⟨d²⟩/(8⟨d⟩). The 3D mean follows from ⟨1/d⟩, with "
            "the few largest terms replaced by their expectation"
            + " and a correction for the detection limit" * bool(results["above_limit"])
            + "."
        ]
    if results["distribution"]:
        sentences.append("The 3D size distribution was estimated by penalised maximum likelihood.")
    sentences.append("Errors are one standard error" + "; the 95 % interval" * bool(average["ci95"]))
    if average["ci95"]:
        seeded = "" if seed is None else f", seed {seed}"
        sentences[-1] += f" is from a studentised bootstrap ({results['n_resamples']:,} resamples{seeded})"
    sentences[-1] += "."
    found = f"The sphere-weighted average diameter is {quoted(average, unit='µm')}"
    found += f" (95 % interval {wording.interval(average)} µm)" * bool(average["ci95"])
    found += f", and the 3D mean diameter{wording.above(results)} is {quoted(mean, unit='µm')}" * bool(mean["value"])
    sentences.append(f"{found}.")
    if shape := results["ellipsoid"]:
        corrected = quoted(shape["diameter"]["sphere_weighted"], unit="µm")
        sentences.append(f"For spheroids of {wording.axis_ratio(results)} the sphere-weighted average is {corrected}.")
    return sentences
