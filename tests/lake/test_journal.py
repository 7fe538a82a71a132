from datetime import date

from pmuclean.config import resolve
from pmuclean.engine.steps import CLEANING_STAGES, rules
from pmuclean.frames.spans import Spans
from pmuclean.lake.journal import SEAL, Entry, Journal

CONFIG = resolve({})
DAY = 86_400


def log(journal, stage, spans, status="done", config=CONFIG):
    journal.entries.append(Entry(stage, status, spans, rules(config)[stage].fingerprint if stage != SEAL else ""))


def cleaned(*ranges):
    journal = Journal(rules(CONFIG))
    log(journal, "ingest", Spans(ranges))
    for stage in CLEANING_STAGES[1:]:
        log(journal, stage, journal.pending(stage))
    return journal


def states(journal, day, config=CONFIG):
    return [
        Journal(rules(config), journal.entries).status()[date(1970, 1, 1 + day)][stage] for stage in CLEANING_STAGES
    ]


def test_nothing_is_pending_after_a_run():
    journal = cleaned((0, 3_600))
    assert not any(journal.pending(stage) for stage in CLEANING_STAGES)
    assert journal.status()[date(1970, 1, 1)]["window"] == "new"


def test_new_data_redoes_its_margin_across_midnight_and_no_more():
    journal = cleaned((0, DAY))
    log(journal, "ingest", Spans([(DAY, DAY + 600)]))
    assert journal.pending("normalize") == Spans([(DAY - 300, DAY + 600)])


def test_a_rerun_makes_later_stages_stale_on_its_day_alone():
    journal = cleaned((0, 3_600), (DAY, DAY + 3_600))
    log(journal, "normalize", Spans([(0, 3_600)]))
    assert states(journal, 0) == ["done", "done", "stale", "stale"]
    assert states(journal, 1) == ["done"] * 4


def test_changed_settings_make_their_stage_and_later_ones_stale():
    journal = cleaned((0, 3_600))
    assert states(journal, 0, resolve({"detect.method": "rules"})) == ["done", "done", "stale", "stale"]
    assert states(journal, 0, resolve({"gates.min_completeness": 0.5})) == ["done"] * 4


def test_a_stage_that_started_and_never_ended_is_failed_and_pending():
    journal = cleaned((0, 3_600))
    log(journal, "detect", Spans([(0, 300)]), "started")
    assert states(journal, 0) == ["done", "done", "failed", "stale"]
    assert journal.pending("detect") == Spans([(0, 300)])


def test_sealed_time_is_never_pending():
    journal = cleaned((0, 2 * DAY))
    log(journal, SEAL, Spans([(0, DAY)]))
    assert Journal(rules(resolve({"fill.method": "line"})), journal.entries).pending("fill") == Spans([(DAY, 2 * DAY)])


def test_a_seal_ends_with_the_last_day_that_it_held():
    """An earlier release counted back from a stray date."""
    journal = cleaned((0, 2 * DAY), (400 * DAY, 400 * DAY + 1))
    log(journal, SEAL, Spans([(0, 370 * DAY)]))
    assert journal.sealed() == Spans([(0, 2 * DAY)])


def test_the_fingerprints_are_those_that_earlier_releases_stored():
    changed = resolve({"input.timezone": "+01:00", "ingest.changed_file": "keep", "fill.max_gap_s": 5})
    assert [rules(changed)[stage].fingerprint for stage in ("ingest", "detect", "fill")] == [
        "7e6b34e28bf84abb",
        "44136fa355b3678a",
        "ae879f101436b943",
    ]
