from bridge.mqtt.outbox import Outbox


def drain(outbox):
    return [(message.topic, message.payload) for message in iter(outbox.pop, None)]


def test_what_waits_is_bounded_and_results_cannot_crowd_out_events(caplog):
    outbox = Outbox()
    for number in range(20_000):
        outbox.keep("state", str(number))
        outbox.send("result", str(number), resend=False)
    outbox.send("event", "reset", resend=True)
    results = [("result", str(number)) for number in range(5000)]
    assert drain(outbox) == [("state", "19999"), *results, ("event", "reset")]
    assert len(caplog.records) == 1


def test_after_a_loss_events_are_sent_again_and_results_and_old_states_are_not():
    outbox = Outbox()
    outbox.keep("state", "old")
    outbox.send("result", "ok", resend=False)
    outbox.send("event", "first", resend=True)
    outbox.clear("returned")
    outbox.clear("gone")
    unconfirmed = list(iter(outbox.pop, None))
    outbox.keep("state", "new")
    outbox.keep("returned", "here")
    outbox.send("event", "second", resend=True)
    outbox.put_back(unconfirmed)
    outbox.replay()
    kept = [("state", "new"), ("returned", "here")]
    assert drain(outbox) == [*kept, ("event", "first"), ("gone", ""), ("event", "second")]
