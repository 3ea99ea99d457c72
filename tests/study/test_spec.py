from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsweep import BlockModel, InputError, Study, fit
from simsweep.core import seeds
from simsweep.core.values import canonical
from simsweep.study.spec import resolve
from support import STUDIES, toy, write

SOUND = """\
name: one
seed: 1
replications: 1e1
scenarios:
  - model: ar1
    grid:
      n: [50, 100]
      phi: 1e-3
estimators:
  sim: {method: ecf_sim}
"""


def refusal(study):
    with pytest.raises(InputError) as error:
        resolve(write("study.yaml", study) if isinstance(study, str) else study)
    return str(error.value)


def test_all_problems_are_reported_at_once_each_with_its_line_and_a_suggestion():
    lines = refusal("""\
        name: bad
        seed: 1
        seed: 2
        replications: 10
        timout: 5
        scenarios:
          - model: arfma
            grid: {n: []}
          - model: ar1
            grid: {n: 3, phi: [0.5, 1.2], sgma: 1}
          - model: poisson_ar
            grid: {n: 100}
            cases:
              - {beta: 1, phi: 0.5, sigma: 1}
              - {sigma: 1.0, phi: 0.5, beta: 1.0}
        estimators:
          a: {method: ecf_sim, wieght: laplace}
          b: {method: ecf_simm}
          c: {method: ecf_cv, weight: laplce}
          d: {method: ecf_sim}
        """).splitlines()
    for line, *words in [
        (3, "also on line 2"),
        (5, "Did you mean 'timeout'"),
        (7, "Did you mean 'arfima'"),
        (8, "empty"),
        (10, "grid.phi", "1.2", "less than 1"),
        (10, "Did you mean 'sigma'"),
        (10, "n = 3 is too short"),
        (15, "duplicate scenario"),
        (17, "Did you mean 'weight'"),
        (18, "Did you mean 'ecf_sim'"),
        (19, "Did you mean 'laplace'"),
    ]:
        assert any(f"line {line}," in text and all(word in text for word in words) for text in lines), (
            line,
            lines,
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ecf_sim}", "ecf_sim, block_length: 1}", "cannot identify phi"),
        ("ecf_sim}", "pairwise}", "Use one of: ecf_oracle"),
        ("ecf_sim}", "ecf_cv, simulated_blocks: 2}", "at least 4"),
        ("ecf_sim}", "ecf_sim, assume: poisson_ar}", "fits counts"),
        ("ecf_sim}", "ecf_sim, base_noise: sobol, one_path: true}", "Choose one"),
        ("ecf_sim}", "ecf_sim, fixed: {phi: 2}}", "outside the range"),
        ("ecf_sim}", "ecf_sim, simulated_blocks: 1e12}", "10000000"),
        ("ecf_sim}", "ecf_sim, block_length: 1000}", "32"),
        ("ecf_sim}", "ecf_sim", "not valid YAML"),
        ("1e-3", "0,5", "ambiguous"),
        ("1e-3", ".nan", "no factor value"),
        ("1e-3", "true", "must be a number"),
        ("1e-3", "[0.5, 0.50]", "listed twice"),
        ("1e-3", "{from: 1, to: 0, step: 0.1}", "empty"),
        ("1e-3", "{from: 0, to: 0.5, step: 1e-13}", "limit of 1,000,000 scenarios"),
        ("1e-3", "[" * 50 + "]" * 50, "nest deeper"),
        ("1e-3", "[" * 50_000, "nest"),
        ("1e-3", "&x [*x]", "no finished &x"),
        ("1e-3", "!!python/object/apply:os.getcwd []", "tags"),
        ("phi:", "status:", "uses the name"),
        ("name: one", "name: ../one", "can name a folder"),
        ("1e1", "0", "greater than or equal to 1"),
        ("replications: 1e1", "precision: {mcse: {bais: 1}, max_replications: 200}", "Did you mean 'bias'"),
    ],
    ids=lambda text: text[:30],
)
def test_what_cannot_work_is_refused_with_the_reason(old, new, message):
    assert message in refusal(SOUND.replace(old, new))


def test_aliases_that_expand_without_end_are_refused():
    bomb = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}]\n" for k in range(28))
    assert "aliases expanded" in refusal(bomb)


def test_too_many_cells_or_fits_are_refused_before_anything_is_allocated():
    assert "1.000e+12 cells" in refusal(
        toy(scenarios=[{"model": "own.py:normal", "grid": {"n": range(10**6), "mu": range(10**6)}}])
    )
    assert "fits pass the limit" in refusal(
        toy(replications=10**8, scenarios=[{"model": "own.py:normal", "grid": {"n": range(99), "mu": 0}}])
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-le"),
        lambda text: ("# café\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("  ", "\t").encode(),
        lambda text: ("---\n" + text + "\n\n---\n").encode(),
    ],
)
def test_a_spec_means_the_same_however_it_was_saved(saved):
    path = write("study.yaml", SOUND)
    clean = resolve(path).record
    path.write_bytes(saved(SOUND))
    assert resolve(path).record == clean
    assert clean["scenarios"][0]["grid"]["phi"] == 0.001


def test_grids_take_ranges_text_booleans_ragged_blocks_and_sweeps():
    write("own.py", "def any_factors(rng, **factors): return 0\ndef f(data, k): return {'x': k}")
    study = resolve(write("study.yaml", """
        seed: 1
        replications: 2
        scenarios:
          - model: own.py:any_factors
            grid: {a: {from: 0.1, to: 0.3, step: 0.1}, answer: [no, true]}
          - model: own.py:any_factors
            grid: {b: {from: 10, to: 1000, count: 3, log: true}}
        estimators:
          f: {method: own.py:f, grid: {k: [1, 2]}}
        """))  # fmt: skip
    assert [s.factors for s in study.scenarios] == [
        {"a": a, "answer": x} for a in (0.1, 0.2, 0.3) for x in ("no", True)
    ] + [{"b": b} for b in (10, 100, 1000)]
    assert [estimator.name for estimator in study.estimators] == ["f[k=1]", "f[k=2]"]


def test_a_scenario_is_its_values_however_they_are_written():
    def ids(**grid):
        return {
            s.id
            for s in resolve(
                Study(
                    name="a",
                    seed=1,
                    replications=1,
                    scenarios=[{"model": "arfima", "grid": grid}],
                    estimators=["mle"],
                )
            ).scenarios
        }

    assert ids(n=100, d=[0.05, 0.1, 0.15]) == ids(
        d=np.arange(3, 0, -1) * 0.05, n=100.0, sigma=1.0, noise="gaussian"
    )
    assert not ids(n=100, d=0.1) & ids(n=100, d=0.1000001)
    assert seeds.scenario_id("m", {"a": True}) != seeds.scenario_id("m", {"a": 1})


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_the_canonical_form_is_stable_and_keeps_the_value(x):
    assert canonical(canonical(x)) == canonical(x) == pytest.approx(x, rel=1e-15, abs=1e-320)


def test_neighbouring_seeds_and_replications_share_no_stream():
    draws = [
        seeds.generator(seeds.stream_name(seed, scenario, replication, purpose)).bit_generator.random_raw(50)
        for seed in range(12)
        for scenario in "ab"
        for replication in range(12)
        for purpose in (seeds.DATA, seeds.FIT)
    ]
    assert np.unique(draws).size == np.size(draws)


def test_a_generator_can_spawn_reproducible_children():
    first, again = ([child.random() for child in seeds.generator(b"x").spawn(3)] for _ in range(2))
    assert first == again
    assert len(set(first)) == 3


@pytest.mark.parametrize("path", sorted(STUDIES.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_study_is_written_out_whole_and_is_sound(path, cli):
    status, out, _ = cli("new", path.stem, "--out", "folder")
    assert status == 0
    assert resolve(out.splitlines()[0]).scenarios == resolve(path).scenarios


def test_new_overwrites_nothing(cli):
    write("study.yaml", "mine")
    assert cli("new")[0] == 2
    assert write("other", "").with_name("study.yaml").read_text() == "mine"


def test_a_bad_grid_does_not_hide_a_bad_way_of_calling():
    estimator = {"method": lambda data, trim: {}, "grid": {"trim": []}, "threads": 0}
    spec = {"name": "one", "seed": 1, "replications": 2, "estimators": {"own": estimator}}
    with pytest.raises(InputError, match=r"(?s)the list is empty.*own\.threads: 0 is not allowed"):
        resolve(spec | {"scenarios": {"model": "ar1", "grid": {"n": 50, "phi": 0}}})


def test_simsweeps_own_objects_are_recorded_as_earlier_releases_spelt_them():
    model = BlockModel(lambda noise, scale: scale * noise, {"scale": (0, 2)})
    spec = {"name": "one", "seed": 1, "replications": 2, "estimators": {"own": partial(fit, model="ar1")}}
    study = resolve(spec | {"scenarios": {"model": model, "grid": {"n": 50, "scale": 1}}})
    assert study.record["scenarios"][0]["model"] == "simsweep.models.block_model:BlockModel"
    assert study.estimators[0].definition.source == "simsweep.series.fitting:fit"
