from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from coat_service.observability import metrics
from coat_service.observability.metrics import Counters, Metrics, MetricSample
from tests.policies import flat_policy
from tests.servers import Service, eventually


def parse(text):
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_latency_falls_into_cumulative_buckets():
    counters = Counters()
    for status, seconds in [(200, 0.001), (200, 0.002), (404, 60)]:
        counters.record_request("/", status, seconds)
    seen = parse(generate_latest(Metrics(lambda: list(counters.samples()), None)).decode())
    edges = ["0.0005", "0.001", "0.0025", "5.0", "+Inf"]
    assert [seen["coat_request_seconds_bucket", edge, "/"] for edge in edges] == [0, 1, 2, 2, 3]
    assert (seen["coat_requests_total", "/", "200"], round(seen["coat_request_seconds_sum", "/"], 3)) == (2, 60.003)


def test_a_dead_workers_counters_stay_and_its_gauges_go(tmp_path, monkeypatch):
    def worker(quotes, version):
        samples = [
            MetricSample("quotes", ("matched",), quotes),
            MetricSample("live_version", ("bags", 'a"\nb'), version),
        ]
        return Metrics(lambda: samples, tmp_path)

    def scrape(asked, at):
        monkeypatch.setattr(metrics.time, "monotonic", lambda: at)
        seen = parse(generate_latest(asked).decode())
        return seen["coat_quotes_total", "matched"], seen["coat_live_version", 'a"\nb', "bags"]

    dying, living = worker(3, 1), worker(4, 2)
    assert [scrape(dying, at=0), scrape(living, at=1), scrape(living, at=60)] == [(3, 1), (7, 1), (7, 2)]


def test_any_worker_reports_for_all_and_callers_cannot_add_labels():
    with Service({}, workers=2) as service:
        service.http.headers["Connection"] = "close"
        service.make_live(flat_policy(10, market="*"))

        def scrape():
            return parse(service.http.get("/metrics").text)

        eventually(lambda: (seen := scrape())["coat_workers",] == 2 and ("coat_live_version", "*", "upgrade") in seen)
        answered = sum(service.quote(f"stranger-{number}").is_success for number in range(40))
        service.http.get("/stranger")
        service.http.get("/static-offline-docs/stranger")
        eventually(lambda: scrape().get(("coat_quotes_total", "default_market")) == answered)
        eventually(lambda: ("coat_requests_total", "other", "404") in scrape())
        assert "stranger" not in service.http.get("/metrics").text
        assert scrape()["coat_up", "database"] == 1
