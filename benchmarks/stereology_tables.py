"""Prints the tables of docs/methods.md: `python -m benchmarks.stereology_tables [TABLE...] [--effort 0.1]`."""

import argparse
import resource
import sys
import time
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy import stats

import stereology
from benchmarks.stereology_packing import Packing
from benchmarks.stereology_populations import POPULATIONS, Array, lognormal
from stereology.averages import AVERAGES, average_ratios, figures_above_limit
from stereology.curves import curves_of
from stereology.diagnostics import missing_small_sections
from stereology.ratios import estimate_ratios
from stereology.sample import sample_of

Rows = Iterator[list[object]]

SIZES = (300, 3000)
METHODS = ("paper", "isotonic", "lognormal", "smooth")
DECILES = np.linspace(0.1, 0.9, 9)
# Fewer resamples than the default leave the coverage as it is and make the tables far quicker.
RESAMPLES = 199


def covers(estimate: stereology.Estimate, truth: float) -> bool:
    return estimate.ci95 is not None and estimate.ci95[0] <= truth <= estimate.ci95[1]


def percent(shares: object, digits: int = 1) -> list[str]:
    return [f"{100 * share:.{digits}f}" for share in np.atleast_1d(np.asarray(shares, dtype=float))]


def coverage(effort: float, rng: np.random.Generator) -> Rows:
    """Coverage of ci95, %; 2,000 samples a row"""
    yield ["population", "n", *AVERAGES]
    for name, n in product(list(POPULATIONS)[:5], SIZES):
        truth, hits = POPULATIONS[name].averages, []
        for _ in range(round(2000 * effort)):
            sample = sample_of(POPULATIONS[name].sections(n, rng))
            found = estimate_ratios(average_ratios(sample), rng, RESAMPLES)
            hits.append([covers(found[average], truth[average] / sample.scale) for average in AVERAGES])
        yield [name, n, *percent(np.mean(hits, axis=0))]


def inversion(effort: float, rng: np.random.Generator) -> Rows:
    """Mean largest error of the CDF, in points, and the smooth band's lowest coverage at a decile, %; 300 samples"""
    yield ["population", "n", *METHODS, "band", "smooth, by volume", "band, by volume", "lognormal rejected, %"]
    levels = np.linspace(0.001, 0.999, 500)
    for name, n in product(list(POPULATIONS)[1:], SIZES):
        population = POPULATIONS[name]
        errors, inside, rejected = [], [], []
        for _ in range(round(300 * effort)):
            found = curves_of(sample_of(population.sections(n, rng)))[0]["distribution"]
            cdfs = [found[method].cdf(population.quantile(levels)) for method in METHODS]
            cdfs.append(found["smooth"].cdf(population.quantile(levels, 3), "volume"))
            errors.append(np.abs(cdfs - levels).max(axis=1))
            bands = [
                found["smooth"].band(population.quantile(DECILES, p), by) for by, p in (("number", 0), ("volume", 3))
            ]
            inside.append([(low <= DECILES) & (high >= DECILES) for low, high in bands])
            rejected.append(found["lognormal"].fit["p_value"] < 0.05)
        *by_number, by_volume = percent(np.mean(errors, axis=0))
        band, volume_band = percent(np.mean(inside, axis=0).min(axis=1), 0)
        yield [name, n, *by_number, band, by_volume, volume_band, *percent(np.mean(rejected), 0)]


def limit(effort: float, rng: np.random.Generator) -> Rows:
    """A detection limit at a quarter of the median: bias and coverage, %; 1,000 samples of 1,000 sections"""
    yield [
        "population",
        "uncorrected 3D mean, bias",
        *(f"{name} above, {what}" for name in ("3D mean", "sphere-weighted") for what in ("bias", "coverage")),
        "missing sections noticed",
        "false alarms",
    ]
    for name in list(POPULATIONS)[1:5]:
        population = POPULATIONS[name]
        cut = float(population.quantile(0.5)) / 4
        truth, rows = population.above(cut).averages, []
        for _ in range(round(1000 * effort)):
            sections = population.sections(1000, rng)
            sample = sample_of(sections[sections > cut])
            found = figures_above_limit(sample.above(cut), rng, RESAMPLES)
            row = [average_ratios(sample)["mean_3d"].value * sample.scale / population.moment(1) - 1]
            for average in "mean_3d", "sphere_weighted":
                row += [found[average].value / truth[average] - 1, covers(found[average], truth[average])]
            rows.append(row + [bool(missing_small_sections(s, "")) for s in (sample, sample_of(sections))])
        yield [name, *percent(np.mean(rows, axis=0))]


def points(effort: float, rng: np.random.Generator) -> Rows:
    """Point counts: the sphere-weighted average, %; 2,000 counts a row"""
    yield ["population", "hits", "bias", "standard error", "coverage"]
    for name, n in product(("lognormal 0.5", "lognormal 0.8"), (50, 300)):
        truth, rows = POPULATIONS[name].averages["sphere_weighted"], []
        for _ in range(round(2000 * effort)):
            hits = POPULATIONS[name].sections_under_points(n, rng)
            found = stereology.summarize_point_count(hits, rng=rng, n_resamples=RESAMPLES).diameter["sphere_weighted"]
            rows.append([found.scaled(1 / truth).value, found.scaled(1 / truth).se, covers(found, truth)])
        yield [name, n, *percent(np.array(rows, dtype=float).mean(axis=0) - [1, 0, 0])]


def bulk(effort: float, rng: np.random.Generator) -> Rows:
    """Bulk figures of packed spheres (lognormal 0.5), bias / coverage, %; 1,000 sections of about 300 a row"""
    yield ["packed to", "volume fraction", "number per volume", "surface per volume"]
    # Placing spheres one by one jams not far above the last of these.
    for fraction in 0.05, 0.2, 0.35:
        packing = Packing.of(lognormal(0.5).spheres(60_000, rng), fraction, rng)
        width, rows = np.sqrt(300 * packing.side**3 / packing.diameters.sum()), []
        for _ in range(round(1000 * effort)):
            diameters, weights, area = packing.section(width, rng)
            found = stereology.bulk_figures(
                diameters, weights=weights, section_area=width**2, chondrule_area=area, rng=rng
            )
            rows.append([(vars(found)[k].value / t - 1, covers(vars(found)[k], t)) for k, t in packing.truth.items()])
        yield [fraction, *(" / ".join(percent(pair)) for pair in np.mean(rows, axis=0))]


def speed(effort: float, rng: np.random.Generator) -> Rows:
    """CPU time of summarize; the baseline is scipy.stats.bootstrap of one average of 3,000 sizes, 2,000 resamples"""

    def seconds(work: Callable[..., object], *arguments: object, **options: object) -> float:
        start = time.process_time()
        work(*arguments, **options)
        return time.process_time() - start

    def sphere_weighted(sizes: Array, axis: int) -> Array:
        return 3 * np.pi / 8 * (sizes**2).sum(axis) / sizes.sum(axis)

    population = POPULATIONS["lognormal 0.5"]
    baseline = seconds(stats.bootstrap, [population.sections(3000, rng)], sphere_weighted, n_resamples=2000, rng=rng)
    yield ["n", "seconds", "times the baseline", "peak memory of the process, MB"]
    for n in 3000, round(1_000_000 * effort):
        taken = seconds(stereology.summarize, population.sections(n, rng), detection_limit=75, rng=rng)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        yield [n, f"{taken:.2f}", f"{taken / baseline:.1f}", round(peak)]


def main() -> None:
    tables = {table.__name__: table for table in (coverage, inversion, limit, points, bulk, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)}; all by default")
    parser.add_argument("--effort", type=float, default=1.0, help="the share of the stated samples to draw")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    for name in options.tables or tables:
        print(f"\n{tables[name].__doc__}{'' if options.effort == 1 else f' (× {options.effort:g})'}\n")
        for index, row in enumerate(tables[name](options.effort, np.random.default_rng(0))):
            print("| " + " | ".join(map(str, row)) + " |" + ("" if index else "\n|" + "---|" * len(row)), flush=True)


if __name__ == "__main__":
    main()
