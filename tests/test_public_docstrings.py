import ast
import doctest
import inspect
import re

import pytest

import simsweep


@pytest.mark.parametrize("name", sorted(set(simsweep.__all__) - {"__version__"}))
def test_a_public_name_has_a_written_docstring_that_explains_each_argument_and_whose_example_runs(name):
    value = getattr(simsweep, name)
    # From the source, since a dataclass or a subclass has a docstring whether or not anyone wrote one.
    text = ast.get_docstring(ast.parse(inspect.getsource(value)).body[0])
    assert text
    if inspect.isfunction(value):
        described = text.partition("Parameters")[2].partition("Examples")[0]
        assert [
            key for key in inspect.signature(value).parameters if not re.search(rf"\b{key}\b", described)
        ] == []
        assert ">>>" in text
    scope = dict(vars(inspect.getmodule(inspect.unwrap(value))))
    examples = doctest.DocTestParser().get_doctest(text, scope, name, None, 0)
    assert (
        doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        .run(examples)
        .failed
        == 0
    )
