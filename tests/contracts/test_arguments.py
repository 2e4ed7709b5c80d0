"""The arguments of `idid` are written out again for `placebo`, the command line and R, and must not drift apart."""

import ast
import inspect
import re

from conftest import ROOT

from pyidid import Fit, cli, idid, placebo

OURS = {name: each.default for name, each in inspect.signature(idid).parameters.items()}
#: A placebo test learns no rule, prints no labels, and estimates every chance.
NOT_FOR_PLACEBO = {"method", "reference", "policy", "search", "safety", "maximize", "smooth"}
NOT_FOR_PLACEBO |= {"labels", "unit", "propensity"}
#: The flags that stand for an argument of another name.
SPELT_OTHERWISE = {"data": "file", "labels": "label", "control": "repeats"}


def test_placebo_takes_all_that_reads_the_data_with_the_same_defaults():
    theirs = {name: each.default for name, each in inspect.signature(placebo).parameters.items()}
    assert theirs == {name: default for name, default in OURS.items() if name not in NOT_FOR_PLACEBO}


def test_relearn_takes_only_arguments_of_idid_and_the_two_limits():
    assert set(inspect.signature(Fit.relearn).parameters) - set(OURS) == {"self", "margin", "max_share"}


def test_the_command_line_has_a_flag_for_each():
    flags = vars(cli._parser().parse_args(["fit", "file", "formula"]))
    assert {SPELT_OTHERWISE.get(name, name) for name in OURS} <= set(flags)


def test_r_has_each_in_the_same_order_with_the_same_default():
    source = (ROOT / "r_bridge" / "rpackage" / "R" / "idid.R").read_text()
    listed = (
        each.partition(" = ")
        for each in re.split(r",\s+", re.search(r"^idid <- function\((.*?)\) \{", source, re.S | re.M)[1])
    )
    words = {"": inspect.Parameter.empty, "NULL": None, "FALSE": False, "TRUE": True}
    theirs = [(name, words[text] if text in words else ast.literal_eval(text)) for name, _, text in listed]
    # R takes arguments by position, so a later one of Python's must come after R's own.
    assert [pair for pair in theirs if pair[0] not in ("subset", "na.action")] == [*OURS.items()]
