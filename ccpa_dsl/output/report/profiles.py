"""Profiles, as rows of text and as charts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ccpa_dsl.output.report.charts import Axis, Chart, line_path
from ccpa_dsl.output.report.wording import shortened

if TYPE_CHECKING:
    from ccpa_dsl.statistics.profile import Profile

_WIDTH, _HEIGHT = 370, 160
_TICK_SPACING = 80, 40
_REACH = 2.5
"""The chart ends at so many times the rise to the threshold."""


class ProfileRow(NamedTuple):
    name: str
    interval: str
    note: str


def row(profile: Profile) -> ProfileRow:
    """The ends have three digits of the interval's width, and at least four of their own."""
    low, high = profile.interval
    size, width = max(abs(low), abs(high)), high - low
    digits = 3 + math.ceil(math.log10(max(size / width, 2))) if 0 < width < math.inf else 4
    ends = (
        f"{end:g}".replace("nan", "unknown") if flag else f"{end:#.{digits}g}".rstrip(".")
        for end, flag in zip(profile.interval, profile.flags, strict=True)
    )
    sides = zip(("lower", "upper"), profile.flags, strict=True)
    note = "; ".join(f"{side} end: {flag}" for side, flag in sides if flag)
    same = profile.flags[0] == profile.flags[1]
    return ProfileRow(shortened(profile.name), " to ".join(ends), profile.flags[0] * same or note)


def chart(profile: Profile, best: float) -> Chart | None:
    """The objective against the variable, with the threshold and the interval."""
    shown = np.abs(profile.fun - best) <= _REACH * abs(profile.threshold - best)
    at, fun = profile.at[shown], profile.fun[shown]
    if len(at) < 2:
        return None
    across = Axis(at, _WIDTH, _TICK_SPACING[0])
    up = Axis(np.append(fun, profile.threshold), _HEIGHT, _TICK_SPACING[1])
    low, high = across(np.array(profile.interval)).clip(0, _WIDTH)
    level = _HEIGHT - up(np.array(profile.threshold))
    paths = {
        "band": f"M{low:.1f} 0H{high:.1f}V{_HEIGHT}H{low:.1f}z" * bool(low < high),
        "zero": f"M0 {level:.1f}H{_WIDTH}",
        "curve": line_path(across(at), _HEIGHT - up(fun)),
    }
    name, ticks = shortened(profile.name), up.ticks(downwards=True)
    return Chart(paths, name, across.ticks(), "objective", ticks, _WIDTH, _HEIGHT)
