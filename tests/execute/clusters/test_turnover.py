from simsweep.execute.clusters.turnover import WorkerTurnover


def generations(turnover, count, seconds, answered=False):
    for generation in range(count + 1):
        turnover.note_workers([f"worker {generation}"], generation * seconds)
        if answered:
            turnover.note_answer()
    return turnover.is_stalled()


def test_workers_that_live_out_their_time_with_nothing_to_show_are_noticed():
    assert generations(WorkerTurnover(100), 2, 100)
    assert not generations(WorkerTurnover(100), 1, 100)
    assert not generations(WorkerTurnover(100), 20, 100, answered=True)
    assert not generations(WorkerTurnover(100), 20, 10)  # they died early, so the walltime is not the cause
    assert generations(WorkerTurnover(None), 6, 10)
    assert not generations(WorkerTurnover(None), 4, 10)


def test_workers_may_come_and_go_beside_one_that_stays_on_a_long_fit():
    turnover = WorkerTurnover(None)
    for second in range(20):
        turnover.note_workers(["stays", f"passes {second}"], second)
    assert not turnover.is_stalled()
