from coat_store.quote_log.ids import new_quote_id
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service, eventually
from tests.service.console.test_guards import send


def test_the_overview_shows_a_sale_whose_quote_was_lost():
    with Service({}) as service:
        service.make_live(flat_policy(10))
        service.http.post("/v1/outcomes", json={"quote_id": new_quote_id(), "accepted": True}).raise_for_status()
        send(service.http, "sign-in", token=ADMIN_TOKEN)
        eventually(lambda: "Sales whose quote is not in the log: 1." in service.http.get("/console").text)
