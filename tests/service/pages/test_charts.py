from datetime import UTC, date, datetime

from coat_service.pages.charts import Series, time_series_chart
from coat_store.versions.records import AuditEntry

DAYS = [date(2026, 3, day) for day in range(1, 6)]


def test_a_band_breaks_where_a_day_has_no_interval():
    uplift = Series("Uplift", [1, 2, None, 4, 5], intervals=[(0, 2), (1, 3), None, (-3, 5), (4, 6)])
    bands = [trace for trace in time_series_chart(DAYS, [uplift], {})["data"] if "fill" in trace]
    assert [band["y"] for band in bands] == [[0, 1, 3, 2], [-3, 4, 6, 5]]
    assert bands[1]["x"] == ["2026-03-04", "2026-03-05", "2026-03-05", "2026-03-04"]


def test_provisional_days_are_faded_and_shaded():
    chart = time_series_chart(DAYS, [Series("Revenue", [1] * 5, "bars")], {}, provisional_from=DAYS[3])
    assert [opacity < 1 for opacity in chart["data"][0]["marker"]["opacity"]] == [False] * 3 + [True] * 2
    assert [(shape["x0"], shape["x1"]) for shape in chart["layout"]["shapes"]] == [
        ("2026-03-03 12:00", "2026-03-05 12:00")
    ]


def change(month, day, action, version, details=None):
    at = datetime(2026, month, day, 9, tzinfo=UTC)
    fields = {"previous_version": 1, "forced": False, "token": None}
    return AuditEntry.model_construct(at=at, action=action, version=version, details=details, **fields)


def test_a_days_changes_share_one_mark_and_stay_text():
    changes = [change(2, 1, "promote", 1), change(3, 2, "promote", 2), change(3, 2, "retire", None, "<i>Off")]
    (mark,) = time_series_chart(DAYS, [], {}, changes)["layout"]["annotations"]
    assert (mark["x"], mark["text"]) == ("2026-03-02", "\N{BLACK SQUARE}")
    assert mark["hovertext"] == "Promoted version 2 over 1, 09:00 UTC<br>Retired version 1, 09:00 UTC: &lt;i&gt;Off"
