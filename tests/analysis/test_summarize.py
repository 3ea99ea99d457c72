import pickle
import re

import numpy as np

import simsweep
from tests.analysis.made import fits

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


def test_a_table_and_a_summary_show_as_tables_in_a_notebook():
    from IPython.core.formatters import DisplayFormatter

    shown = DisplayFormatter().format
    results = fits(truth=0, estimate=TWO).assign_coords(estimator=["<script>", "b"])
    table, summary = simsweep.table(results), simsweep.summarize(results)
    assert isinstance(table, str)
    assert shown(table)[0]["text/plain"] == table == pickle.loads(pickle.dumps(table))
    for html in (shown(table)[0]["text/html"], shown(summary)[0]["text/html"]):
        assert re.search(r"(?s)<table>.*&lt;script&gt;</td>.*>0\.50? <span", html)
        assert "<script>" not in html
    assert "simsweep-table" not in shown(summary.mean("scenario"))[0]["text/html"]
