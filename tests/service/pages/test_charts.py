from datetime import date

from coat_service.pages.charts import Event, Series, time_series_chart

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


def test_a_days_events_share_one_mark_and_stay_text():
    events = [Event(date(2026, 2, 1), "v1", "Too early"), Event(DAYS[1], "v2", "On"), Event(DAYS[1], "<b>", "<i>Off")]
    (mark,) = time_series_chart(DAYS, [], {}, events=events)["layout"]["annotations"]
    assert (mark["x"], mark["text"], mark["hovertext"]) == ("2026-03-02", "&lt;b&gt;", "On<br>&lt;i&gt;Off")
