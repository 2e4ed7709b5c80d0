"""What release 0.2.0 pickled still opens, though its modules have moved."""

import gzip
import pickle
from importlib import import_module

import pandas as pd
import pytest
from conftest import ROOT, said

#: Each class that the reference of that release listed under a private module.
LISTED = """inference.verdict.Verdict inference.diagnostics.Diagnostics inference.stability.Stability
inference.first_stage.RobustInterval inference.overidentification.DesignTest inference.variation.Heterogeneity
inference.placebo.Placebo claims.database.Database claims.table.Table claims.omop.OmopCohort claims.users.NewUsers
claims.instrument.ProviderInstrument claims.periods.PeriodSplit"""


@pytest.mark.parametrize("path", LISTED.split())
def test_a_documented_class_is_found_where_it_was(path):
    module, name = path.rsplit(".", 1)
    found = getattr(import_module(f"pyidid.{module}"), name)
    assert found is getattr(import_module(found.__module__), name)


@pytest.mark.slow  # The lowest pandas that we allow cannot read a later one's pickles.
def test_pickled_fits_give_their_numbers_and_can_be_asked_more(tmp_path):
    kept = pickle.loads(gzip.decompress((ROOT / "tests" / "fixtures" / "saved" / "fits-0.2.0.pickle.gz").read_bytes()))
    for fit, tidy, values, scarce in zip(*(kept[name] for name in ("fits", "tidy", "values", "scarce"))):
        pd.testing.assert_frame_equal(fit.tidy(), tidy)
        pd.testing.assert_frame_equal(fit.values(), values)
        assert fit.relearn(max_share=0.3).gain.estimate == pytest.approx(scarce)
        assert pickle.loads(pickle.dumps(fit)).gain == fit.gain and "Design:" in said(fit)
        fit.report(tmp_path / "report.html", subgroups=[])
    assert all(map(repr, kept["results"])) and kept["fits"][0].effect.df == pytest.approx(19, abs=3)
