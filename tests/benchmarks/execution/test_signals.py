"""Real signals, at seeded random moments, to a real driver and its workers."""

import random
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from benchmarks.results import folder

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and affinity")
SEEDS = 150


@pytest.fixture
def start(user_folder):
    """Starts `gss-bench run` on a planner of the user's."""
    drivers = []

    def start(planner, options):
        (user_folder / "a.toml").write_text(
            f'seeds = {SEEDS}\ndomains = "walk.py:walk"\n'
            f'planners = {{ name = "players.py:{planner}", options = {{ {options} }} }}'
        )
        command = [sys.executable, "-m", "benchmarks.cli", "run", "a.toml", "--workers=1", "--no-report", "--out=out"]
        pipe = subprocess.PIPE
        drivers.append(subprocess.Popen(command, cwd=user_folder, stdout=pipe, stderr=subprocess.STDOUT, text=True))
        return drivers[-1]

    yield start
    for driver in drivers:
        driver.kill()
        driver.communicate()


def test_after_any_signal_the_same_command_runs_exactly_what_is_missing(
    start, user_folder, command_line, wait_until, has_ended
):
    log, out, moments = user_folder / "log", user_folder / "out", random.Random(0)

    def begun():
        return [line.split(",") for line in log.read_text().splitlines()]

    def stored():
        folder.refresh(out)
        return pd.read_csv(out / folder.EPISODES)

    def at_a_random_moment():
        log.write_text("")
        driver = start("logged", 'log = "log", pause = 0.01')
        count = moments.randint(4, 10)
        wait_until(lambda: len(begun()) >= count)
        time.sleep(moments.uniform(0, 0.05))
        return driver

    snapshots = []
    for number, status in [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 130)]:
        driver = at_a_random_moment()
        driver.send_signal(number)
        assert "Traceback" not in driver.communicate(timeout=120)[0]
        assert driver.returncode == status
        wait_until(lambda: has_ended(begun()[0][0]))
        snapshots.append(stored())
    assert 0 < len(snapshots[0]) < len(snapshots[2]) < SEEDS

    driver = at_a_random_moment()
    driver.send_signal(signal.SIGSTOP)
    psutil.Process(int(begun()[0][0])).kill()
    status, _, errors = command_line("run", user_folder / "a.toml", "--out", out)
    assert status == 2 and "in use by another run" in errors
    driver.send_signal(signal.SIGCONT)
    output = driver.communicate(timeout=120)[0]
    assert driver.returncode == 0, output
    assert all(has_ended(pid) for pid, *_ in begun())

    rows = stored()
    assert rows["seed"].tolist() == list(range(SEEDS)) and set(rows["status"]) == {"ok"}
    for snapshot in snapshots:
        pd.testing.assert_frame_equal(rows[: len(snapshot)], snapshot)
    assert len({state for *_, state in begun()}) == 1 + SEEDS - len(snapshots[-1])  # with the warm-up's


def test_neither_a_stuck_worker_nor_what_it_started_outlives_its_driver(start, user_folder, wait_until, has_ended):
    log = user_folder / "log"
    driver = start("stuck", 'log = "log"')
    wait_until(lambda: log.exists() and log.read_text())
    processes = log.read_text().split()
    assert len(processes) == 3 and not any(map(has_ended, processes))
    driver.kill()
    wait_until(lambda: all(map(has_ended, processes)), seconds=30)
