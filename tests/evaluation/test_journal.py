import pytest

from mfbo_cli.design.trials import Evaluation, Trial
from mfbo_cli.errors import InputError
from mfbo_cli.evaluation.cache import Cache, Result
from mfbo_cli.evaluation.journal import Entry, Journal


@pytest.fixture
def journal(tmp_path):
    journal = Journal(tmp_path / "journal.jsonl")
    journal.start([Entry(0, Trial({"größe": 0.1 + 0.2, "n": 3}, "high", 1.0))])
    journal.finish(journal.entries[0], Evaluation(journal.entries[0].trial, {"y": 1 / 3}, 2.0))
    journal.add([Entry(1, Trial({"größe": 0.5, "n": 4}, "low", 0.1, "optimize", 7))], {"step": 1})
    return journal


def test_a_journal_reads_back_exactly(journal):
    again = Journal(journal.path)
    assert (again.entries, again.state) == (journal.entries, {"step": 1})
    assert again.unfinished == [journal.entries[1]]


def test_a_write_cut_at_any_byte_loses_only_itself(journal):
    before = journal.path.read_bytes()
    failure = Evaluation(journal.entries[1].trial, error="line\nbreak")
    journal.finish(journal.entries[1], failure)
    whole = journal.path.read_bytes()
    for length in range(len(before), len(whole)):
        journal.path.write_bytes(whole[:length])
        resumed = Journal(journal.path)
        (entry,) = resumed.unfinished
        resumed.finish(entry, failure, sync=False)
        assert journal.path.read_bytes() == whole


def test_a_result_for_other_values_than_were_asked_records_them(journal):
    ran = Trial({"größe": 0.52, "n": 4}, "low", 0.1, "optimize", 7)
    journal.finish(journal.entries[1], Evaluation(ran, {"y": 1.0}))
    entry = Journal(journal.path).entries[1]
    assert entry.trial == entry.evaluation.trial == ran


def test_damage_is_named_by_line(journal):
    journal.path.write_bytes(journal.path.read_bytes().replace(b'"result"', b"\0\0"))
    with pytest.raises(InputError, match="line 3 is damaged"):
        Journal(journal.path)


def test_a_damaged_cache_file_counts_as_absent(tmp_path):
    cache = Cache(tmp_path)
    with cache.claim("abc"):
        cache.put("abc", Result({"y": 1.0}))
    assert cache.get("abc", run="other").outputs == {"y": 1.0}
    (file,) = tmp_path.rglob("abc*")
    file.write_text('{"outputs": ')
    assert cache.get("abc", run="other") is None
