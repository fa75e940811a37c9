import threading

from uod_ray.progress import heartbeat, listening, say


def test_a_heartbeat_breaks_a_silence_and_ends_with_its_block():
    lines, heard, threads = [], threading.Event(), threading.active_count()
    with listening(lines.append), listening(lambda _: heard.set()), heartbeat(lambda: "alive", seconds=0.01):
        assert heard.wait(30)
    say("afterwards")
    assert lines and all(line.startswith("alive (0:00:") for line in lines)
    assert threading.active_count() <= threads
