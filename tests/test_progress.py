import logging
import sys
import threading

from uod_ray.progress import heartbeat, listening, say


def test_a_heartbeat_breaks_a_silence_and_ends_with_its_block():
    lines, heard, threads = [], threading.Event(), threading.active_count()
    with listening(lines.append), listening(lambda _: heard.set()), heartbeat(lambda: "alive", seconds=0.01):
        assert heard.wait(30)
    say("afterwards")
    assert lines and all(line.startswith("alive (0:00:") for line in lines)
    assert threading.active_count() <= threads


def test_a_program_can_silence_progress_and_still_hear_warnings(capsys, caplog):
    say("shown\x1b")
    with caplog.at_level(logging.WARNING, "uod_ray"):
        say("silenced")
        say("heard", logging.WARNING)
    assert capsys.readouterr().err == "shown\\x1b\nheard\n"


def test_a_programs_own_handler_does_not_double_a_line(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(sys.stderr)])
    say("once, at 100%")
    assert capsys.readouterr().err == "once, at 100%\n"
