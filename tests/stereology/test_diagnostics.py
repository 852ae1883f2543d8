import numpy as np
import pytest

import stereology
from benchmarks.stereology_populations import POPULATIONS
from stereology.diagnostics import missing_small_sections
from stereology.sample import sample_of

LOGNORMAL = POPULATIONS["lognormal 0.5"]


def warnings_of(sizes, **options):
    return {w["code"]: w for w in reversed(stereology.summarize(sizes, n_resamples=0, **options).warnings)}


def test_saratov_lacks_small_sections(metzler):
    assert set(warnings_of(metzler["Saratov", "2d"])) == {"small_sections_missing"}


def test_one_object_of_nwa_2465_is_named(metzler):
    warning = warnings_of(metzler["NWA 2465", "2d"], unit="µm")["influential_object"]
    assert "Object 808 (5,399 µm)" in warning["message"] and "from 712 µm to 795 µm" in warning["message"]


def test_missing_sections_are_noticed_until_the_limit_is_declared(rng):
    sections = LOGNORMAL.sections(1000, rng)
    seen = sections[sections > 120]
    assert "small_sections_missing" in warnings_of(seen)
    assert "Raise the limit" in warnings_of(seen, detection_limit=40)["small_sections_missing"]["message"]
    assert "small_sections_missing" not in warnings_of(seen, detection_limit=120)


@pytest.mark.parametrize("step", [1e-9, 10])
def test_spheres_of_nearly_one_size_raise_no_false_alarm_though_they_sit_on_the_bound(step, rng):
    samples = (np.round(POPULATIONS["nearly one size"].sections(500, rng) / step) * step for _ in range(300))
    assert sum(bool(missing_small_sections(sample_of(sizes[sizes > 0]), "")) for sizes in samples) <= 4


def test_an_outlier_is_named_by_its_id_and_ranked_first(rng):
    sizes = np.insert(LOGNORMAL.sections(500, rng), 7, 6000)
    assert warnings_of(sizes, ids=[f"c{i}" for i in range(501)])["influential_object"]["id"] == "c7"
    shifts = stereology.influence(sizes)
    whole, rest = (
        stereology.summarize(d, n_resamples=0).diameter["sphere_weighted"] for d in (sizes, np.delete(sizes, 7))
    )
    assert np.abs(shifts).argmax() == 7 and shifts[7] == pytest.approx((rest.value - whole.value) / rest.se)


def test_measuring_as_many_more_as_advised_reaches_the_precision(rng):
    population = POPULATIONS["lognormal 0.3"]
    advice = stereology.summarize(population.sections(500, rng), precision=0.01, rng=rng).precision["mean_2d"]
    larger = stereology.summarize(population.sections(500 + advice["more"], rng), rng=rng, n_resamples=999)
    assert larger.precision["mean_2d"] == {"reached": pytest.approx(0.01, rel=0.15), "more": 0}


def test_sizes_that_no_spheres_could_give_are_reported_as_a_poor_fit(rng):
    sections = LOGNORMAL.sections(5000, rng)
    assert "poor_fit" in warnings_of(sections[(sections < 350) | (sections > 420)])


def test_sections_of_one_population_agree_and_others_do_not(rng):
    same = [stereology.compare_sections([LOGNORMAL.sections(n, rng) for n in (60, 300)], rng=rng) for _ in range(20)]
    assert sum(not found.agree for found in same) <= 3
    first, second = LOGNORMAL.sections(500, rng), LOGNORMAL.sections(500, rng)
    assert stereology.compare_sections([first, second * 1.25], rng=rng).agree is False
    assert stereology.compare_sections([first, second[:5]]).agree is None


def test_sections_with_different_limits_are_compared_above_the_higher(rng):
    first, second = LOGNORMAL.sections(500, rng), LOGNORMAL.sections(500, rng)
    assert not stereology.compare_sections([first, second[second > 200]], rng=rng).agree
    assert stereology.compare_sections([first, second[second > 200]], detection_limit=200, rng=rng).agree
