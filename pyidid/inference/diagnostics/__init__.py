"""Whether to believe a fit."""

from functools import partial

from pyidid.moved import former_member

__getattr__ = partial(former_member, Diagnostics="pyidid.report.diagnostics")
