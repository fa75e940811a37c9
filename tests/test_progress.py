import logging
import sys
import threading
import time

from uod_ray import activity
from uod_ray.progress import heartbeat, keeping_warnings, listening, say, warn


def test_a_heartbeat_breaks_a_silence_and_ends_with_its_block():
    lines, heard, threads = [], threading.Event(), threading.active_count()
    with listening(lines.append), listening(lambda _: heard.set()), heartbeat(lambda: "alive", seconds=0.01):
        assert heard.wait(30)
    say("afterwards")
    assert lines and all(line.startswith("alive (0:00:") for line in lines)
    assert threading.active_count() <= threads


def test_a_silent_job_names_its_stage_and_its_waits_are_not_work():
    activity.announce(stage="similarity")
    began = activity.work_clock(), activity.waited_seconds()
    with activity.waiting_for("a node"):
        stopped = activity.work_clock()
        time.sleep(0.3)
        assert activity.describe() == "similarity: waiting for a node"
        assert abs(activity.work_clock() - stopped) < 0.15
    assert activity.describe() == "similarity: still working"
    assert activity.work_clock() > began[0] and activity.waited_seconds() >= began[1] + 0.3


def test_a_job_logs_each_warning_once(capsys):
    with keeping_warnings() as kept:
        warn("odd")
        warn("odd")
    assert kept == ["odd"] and capsys.readouterr().err == "warning: odd\n"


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
