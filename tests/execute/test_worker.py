from simsweep.execute import worker


def test_a_worker_of_another_version_refuses_in_words():
    kind, text = worker.run_batch("simsweep 0.0", "run", b"", None, b"")
    assert (kind, "was refused" in text, "simsweep 0.0" in text) == ("error", True, True)
