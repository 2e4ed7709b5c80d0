"""What a reader sees on the page: nothing cut off, broken or misnamed."""

import io

import docx
import numpy as np
import pandas as pd
import pytest
from conftest import quick
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from pyidid import simulate


@pytest.mark.parametrize("name", ["Prescriber group", "The group of the prescriber, by the change in prescribing " * 3])
def test_a_legend_stays_inside_its_figure_at_any_width(name):
    data = simulate("gradual", n=1500, seed=1).data
    figure = quick(data, "N ~ 1 | Z | L", labels={"Z": name}).plot("trends")
    FigureCanvasAgg(figure).draw()
    box = figure.legends[0].get_window_extent()
    assert box.x0 >= 0 and box.x1 <= figure.bbox.x1
    if len(name) < 20:
        figure.savefig(image := io.BytesIO(), format="png", width=3.5)
        image.seek(0)
        assert (imread(image)[-30:, [0, -1]] == 1).all() and figure.legends[0].get_window_extent().bounds == box.bounds
