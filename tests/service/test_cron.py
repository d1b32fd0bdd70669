from datetime import UTC, datetime

import pytest

from service.scheduling.cron import next_tick


def ticks(cron, after, count):
    moment, found = datetime.fromisoformat(after).replace(tzinfo=UTC).timestamp(), []
    for _ in range(count):
        moment = next_tick(cron, "Europe/Zurich", moment)
        found.append(f"{datetime.fromtimestamp(moment, UTC):%m-%d %H:%M}")
    return found


def test_a_time_that_spring_skips_fires_just_after_the_jump():
    assert ticks("30 2 * * *", "2026-03-28", 3) == ["03-28 01:30", "03-29 01:00", "03-30 00:30"]


def test_a_time_that_autumn_repeats_fires_once():
    assert ticks("30 2 * * *", "2026-10-24", 3) == ["10-24 00:30", "10-25 00:30", "10-26 01:30"]


def test_a_tick_fired_late_within_the_repeated_hour_does_not_come_again():
    assert ticks("30 2 * * *", "2026-10-25 01:10", 1) == ["10-26 01:30"]


@pytest.mark.parametrize("start", ["2026-03-28 12:05", "2026-10-24 12:05", "2026-10-25 01:10"])
@pytest.mark.parametrize("cron", ["30 2 * * *", "0,45 1-3 * * *", "15 * * * *"])
@pytest.mark.parametrize("second", [0, 59])
def test_a_field_for_the_second_does_not_change_the_minutes(second, cron, start):
    assert ticks(f"{second} {cron}", start, 9) == ticks(cron, start, 9)


def test_every_second_of_the_field_fires():
    assert [next_tick("10,40 * * * * *", "UTC", t) for t in (60, 70, 99.5, 100)] == [
        70,
        100,
        100,
        130,
    ]


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_an_hourly_schedule_keeps_its_hour(day):
    assert ticks("15 * * * *", day, 3) == [f"{day[5:]} 0{hour}:15" for hour in range(3)]
