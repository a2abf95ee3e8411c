from xml.etree import ElementTree

import pandas as pd
import pytest

import nanscale as ns

MARKUP = '<img src="x" onerror="alert(1)"> & $x$'


def test_the_notebook_view_has_the_clusters_and_keeps_text_as_text():
    frame = pd.DataFrame({MARKUP: [1, 3, 5000, 7000, 6000], f"{MARKUP}!": "word"})
    with pytest.warns(ns.Notice):
        result = ns.analyze(frame, k=2, method="mean")
    view = ElementTree.fromstring(result._repr_html_())
    assert view.find(".//img") is None
    assert view.find(".//b").text.startswith("2 clusters in 5 rows of 1 feature,")
    assert [item.text for item in view.iter("li")] == result.notices
    rows = {row[0].text: {cell.text for cell in row[1:]} for row in view.iter("tr")}
    assert rows == {"cluster": {"0", "1"}, "rows": {"2", "3"}, MARKUP: {"2", "6,000"}}
