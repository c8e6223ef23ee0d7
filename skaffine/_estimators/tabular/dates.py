"""Reading dates, times of day and durations, all in days."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Params
from .cells import DATE, DURATION, Cells, Reading
from .columns import DATE_TYPES, Column
from .date_shapes import Layout, date_layout, duration_layout

_EPOCH = np.datetime64("1970-01-01", "us")
_DAY = np.timedelta64(1, "D")
_MINUTE = np.timedelta64(1, "m")
_NO_TIME = np.datetime64("NaT", "us")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}


class _Fields(NamedTuple):
    """The numbers in the cells of one shape."""

    rows: list[int]
    layout: Layout
    numbers: dict[str, Array]


def read_dates(cells: Cells, fitted: Params) -> Reading:
    """Read cells as days since 1970 in UTC. What ``fitted`` leaves open is settled."""
    groups = [
        _Fields(rows, layout, _cut(cells, rows, layout))
        for shape, rows in cells.shapes.items()
        if (layout := date_layout(shape))
    ]
    n_rows, doubts = len(cells.texts), list[str]()
    last_years = {o: fitted.get("last_year") or _last_year(groups, o) for o in ORDERS}
    by_order = {o: _local_times(groups, o, last_years[o], n_rows) for o in ORDERS}
    order = fitted.get("order") or _choose_order(cells, by_order, doubts)
    local = by_order[order or "mdy"]
    other = by_order["mdy" if order == "dmy" else "dmy"]
    switched = np.isnat(local) & ~np.isnat(other)
    if order and switched.any():
        local[switched] = other[switched]
        doubts.append(
            f"has its dates {ORDERS[order]}, but holds {cells.first(switched)}, which "
            "can only be read another way. If others are written like it, they are "
            "misread. Convert the column with pandas.to_datetime and a format."
        )
    offsets = np.full(n_rows, np.nan)
    for rows, layout, numbers in groups:
        if layout.zone is not None:
            minutes = 60 * numbers["zone_hour"] + numbers["zone_minute"]
            offsets[rows] = layout.zone + layout.zone_sign * minutes
    iso = [rows for shape, rows in cells.shapes.items() if _ISO_DATE.match(shape)]
    others = np.concatenate([cells.objects, *iso]).astype(int)
    for row in others[np.isnat(local[others])]:
        local[row], offsets[row] = _from_object(cells.column.values[row])
    format = {**fitted, "order": order, "last_year": last_years[order or "mdy"]}
    return _in_utc(cells.column, local, offsets, format, doubts)


def read_typed_dates(column: Column, fitted: Params) -> Reading:
    """Read a column of numpy's dates as days since 1970 in UTC."""
    local = times = column.values.astype("M8[us]")
    offsets = np.full(len(times), np.nan)
    if column.local_times is not None:
        local = column.local_times.astype("M8[us]")
        offsets = (local - times) / _MINUTE
    return _in_utc(column, local, offsets, fitted, [])


def read_durations(cells: Cells, fitted: Params) -> Reading:
    """Read cells as durations or times of day, in days."""
    days = np.full(len(cells.texts), np.nan)
    for shape, rows in cells.shapes.items():
        if layout := duration_layout(shape):
            numbers = _cut(cells, rows, layout)
            whole = numbers["day"] * 86_400e6
            # pandas writes minus one hour as "-1 days +23:00:00".
            clock = _clock(numbers, layout, None) * (layout.sign if "+" in shape else 1)
            days[rows] = layout.sign * (whole + clock) / 86_400e6
    for row in cells.objects:
        value = cells.column.values[row]
        if isinstance(value, datetime.timedelta):
            days[row] = value / datetime.timedelta(days=1)
        elif isinstance(value, np.timedelta64):
            days[row] = value / _DAY
        elif isinstance(value, datetime.time):
            days[row] = (value.hour + value.minute / 60 + value.second / 3600) / 24
    return Reading(days, {"kind": DURATION}, [])


def as_text(days: float) -> str:
    """Return a number of days since 1970 as YYYY-MM-DD."""
    return str(np.datetime64(int(np.floor(days)), "D"))


def _cut(cells: Cells, rows: list[int], layout: Layout) -> dict[str, Array]:
    """The integer in each field of each cell. A field that is absent is zero."""
    texts = np.array([cells.texts[row] for row in rows])
    digits = texts.view(np.uint32).reshape(len(rows), -1)
    numbers = {}
    for name, (start, stop) in layout.spans.items():
        powers = 10 ** np.arange(stop - start, dtype=np.int64)[::-1]
        numbers[name] = (digits[:, start:stop].astype(np.int64) - ord("0")) @ powers
    return numbers


def _clock(numbers: dict[str, Array], layout: Layout, most_hours: int | None) -> Array:
    """Microseconds since midnight, or NaN where that is not a time."""
    hour, minute, second = numbers["hour"], numbers["minute"], numbers["second"]
    valid = np.ones(len(hour), dtype=bool)
    if layout.has_clock:
        valid = (minute < 60) & (second <= 60) & (hour <= (most_hours or np.inf))
    if layout.half:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (layout.half == "p")
    fraction = numbers["fraction"] * 10 ** (6 - layout.width("fraction"))
    return np.where(
        valid, ((hour * 60 + minute) * 60 + second) * 1e6 + fraction, np.nan
    )


def _field(layout: Layout, order: str, part: str) -> str:
    """The name of the field that holds the year, month or day, under an order."""
    if "first" not in layout.spans:
        return part
    if order == "ymd" and layout.width("third") == 4:
        order = "mdy"
    return ("first", "middle", "third")[order.index(part[0])]


def _last_year(groups: list[_Fields], order: str) -> int | None:
    """The end of the century in which years of two digits lie closest together."""
    fields = [(group, _field(group.layout, order, "year")) for group in groups]
    short = [g.numbers[name] for g, name in fields if g.layout.width(name) <= 2]
    if not short:
        return None
    years = np.unique(np.concatenate(short))
    steps = np.diff(years, append=years[0] + 100)
    latest = years[steps.argmax()]
    return int(latest + (2000 if latest <= 50 else 1900) + steps.max() // 2)


def _local_times(
    groups: list[_Fields], order: str, last_year: int | None, n_rows: int
) -> Array:
    """The time that each cell spells under one order, or NaT."""
    times = np.full(n_rows, _NO_TIME)
    for rows, layout, numbers in groups:
        names = [_field(layout, order, part) for part in ("year", "month", "day")]
        year, month, day = (numbers[name] for name in names)
        if last_year and layout.width(names[0]) <= 2:
            year = last_year - (last_year - year) % 100
        month = month + layout.month
        if layout.width("quarter"):
            month = 3 * numbers["quarter"] - 2
        if not layout.width(names[2]):
            day = day + 1
        months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
        dates = months.astype("M8[D]") + (day - 1).astype("m8[D]")
        clock = _clock(numbers, layout, 24)
        valid = (month >= 1) & (month <= 12) & (dates.astype("M8[M]") == months)
        valid &= (year >= layout.years[0]) & (year <= layout.years[1]) | (year == 9999)
        valid &= ~np.isnan(clock)
        found = dates + np.nan_to_num(clock).astype(np.int64).astype("m8[us]")
        times[rows] = np.where(valid, found, _NO_TIME)
    return times


def _choose_order(
    cells: Cells, by_order: dict[str, Array], doubts: list[str]
) -> str | None:
    """The order under which most cells are dates, or None if it does not matter."""
    as_integers = {order: times.view(np.int64) for order, times in by_order.items()}
    if all(np.array_equal(each, as_integers["mdy"]) for each in as_integers.values()):
        return None
    counts = {order: np.sum(~np.isnat(times)) for order, times in by_order.items()}
    best = [order for order in ORDERS if counts[order] == max(counts.values())]
    spans = {o: np.ptp(as_integers[o][~np.isnat(by_order[o])]) for o in best}
    # Days that are taken for years of two digits scatter the dates over decades.
    best = [order for order in best if spans[order] <= 2 * min(spans.values())]
    differ = np.any([as_integers[o] != as_integers[best[0]] for o in best], axis=0)
    if not differ.any():
        return best[0]
    row = np.argmax(differ)
    order = "dmy" if "dmy" in best and "/" not in cells.texts[row] else best[0]
    doubts.append(
        f"holds dates such as {cells.first(differ)}, and no value settles the order "
        f"of day, month and year. They are read {ORDERS[order]}, so that one is "
        f"{by_order[order][row].astype('M8[D]')}. If that is wrong, convert the "
        "column with pandas.to_datetime and a format."
    )
    return order


def _from_object(value: Any) -> tuple[np.datetime64, float]:
    """The local time and the offset in minutes of a date, or of rarer ISO 8601 text."""
    if isinstance(value, str) and _ISO_DATE.match(value.strip()):
        try:
            text = value.strip().replace("Z", "+00:00")
            value = datetime.datetime.fromisoformat(text)
        except ValueError:
            return _NO_TIME, np.nan
    if not isinstance(value, DATE_TYPES):
        return _NO_TIME, np.nan
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        offset = (value.utcoffset() or datetime.timedelta()).total_seconds() / 60
        return np.datetime64(value.replace(tzinfo=None), "us"), offset
    return np.datetime64(value, "us"), np.nan


def _in_utc(
    column: Column, local: Array, offsets: Array, format: Params, doubts: list[str]
) -> Reading:
    """Subtract the offsets from UTC. A time with none gets the column's usual one."""
    zoned = ~np.isnat(local) & ~np.isnan(offsets)
    naive = ~np.isnat(local) & ~zoned
    usual = None
    if zoned.any():
        usual = float(np.quantile(offsets[zoned], 0.5, method="lower"))
    usual = format.get("offset", usual)
    shown = column.values if column.local_times is None else column.local_times
    if usual and naive.any():
        doubts.append(
            f"has a time zone, but {str(shown[naive][0])!r} has none, and is taken to "
            f"be at UTC{usual / 60:+g}. Give every time its zone, as Series.dt."
            "tz_localize does."
        )
    if usual is None and offsets[zoned].any():
        doubts.append(
            f"had no time zone in fit, but {str(shown[zoned][0])!r} has one, and is "
            "converted to UTC. If fit had local times, drop the zone, as Series.dt."
            "tz_localize(None) does."
        )
    shifts = np.round(np.where(zoned, offsets, usual or 0) * 60e6).astype(np.int64)
    days = (local - shifts.astype("m8[us]") - _EPOCH) / _DAY
    return Reading(days, {**format, "kind": DATE, "offset": usual}, doubts)
