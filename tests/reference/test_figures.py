"""Every figure of a made-up study equals the reference's."""

import tempfile
from contextlib import chdir
from dataclasses import replace

import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from reference import compare, figures, loop, recipes
from reference.effort import examples
from reference.recipes import CALLINGS, FIELDS, KINDS, MISHAPS, NOT_VECTORIZED, SCORES, Estimator, Recipe

import simsweep


def workable_scores(recipe, fits):
    """The scores that some estimator has in each first replication. A run may rightly refuse the others."""
    first = fits[fits.replication == 0].groupby(["mu", "kind"])
    return tuple(name for name in recipe.scores if first[name].count().all())


def check(recipe, unconverged=False, **options):
    with chdir(tempfile.mkdtemp(dir=".")):
        recipes.copy_functions()
        fits, elements = loop.run(recipe, simsweep.Study(**recipe.spec()))
        if elements.empty:  # every fit failed
            reject()
        scores = workable_scores(recipe, fits)
        expected = loop.Fits(fits.drop(columns=list({*recipe.scores} - {*scores})), elements)
        recipe = replace(recipe, scores=scores)
        results = simsweep.run(recipe.spec(), "store.zarr", workers=1, progress=False, keep_going=True)
        wrong = compare.all_differences(
            results, "store.zarr", recipe, expected, unconverged=unconverged, **options
        )
        counts = compare.counts_in_warnings("store.zarr", unconverged)
    assert wrong.empty, (
        f"{len(wrong)} figures differ:\n{wrong.groupby('measure').head(1).head(12).to_string()}"
    )
    assert counts == figures.counts_of_fits(fits, unconverged)


@pytest.mark.parametrize(
    "calling", [*(pytest.param(one, marks=pytest.mark.slow) for one in CALLINGS[:-1]), CALLINGS[-1]]
)
def test_a_study_in_which_everything_goes_wrong(calling):
    mishaps = tuple(one for one in MISHAPS if "vectorized" not in calling or one not in NOT_VECTORIZED)
    with_intervals = Estimator(fields=FIELDS, mishaps=mishaps, calling=calling, shrinks=(1, 0.5))
    without = Estimator(fields=("estimate", "std_error", "df"), mishaps=mishaps, calling=calling)
    kinds = KINDS[:2] if "together" in calling else KINDS[2:]
    check(Recipe((with_intervals, without), kinds=kinds, scores=SCORES, replications=20))


@examples(3)
@given(st.data())
def test_a_few_studies(data):
    recipe = data.draw(recipes.recipes())
    check(recipe, **data.draw(recipes.table_options(recipe)))


@pytest.mark.slow
@examples(22, slow=True)
@given(st.data())
def test_many_studies(data):
    recipe = data.draw(recipes.recipes())
    check(recipe, **data.draw(recipes.table_options(recipe)))
