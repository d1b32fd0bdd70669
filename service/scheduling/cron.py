"""When a cron expression next fires."""

from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError

time_zones = cache(available_timezones)


def next_tick(cron: str, timezone: str, after: float) -> float | None:
    """The first tick later than `after`, both in seconds since 1970; None if there is none.

    As in Debian's cron, a fixed time that daylight saving skips fires just after the jump, and
    one that it repeats fires only the first time.
    """
    # CronSim keeps that rule for five fields only, so it finds the minute and we add the second.
    minute_before = datetime.fromtimestamp(after - 60, ZoneInfo(timezone))
    try:
        seconds = sorted(CronSim(cron, minute_before).seconds)
        minutes = CronSim(" ".join(cron.split()[-5:]), minute_before)
    except CronSimError as error:
        raise ValueError(f"{error}; write it like '30 18 * * MON-FRI'") from None
    ticks = (minute.timestamp() + second for minute in minutes for second in seconds)
    # During a repeated hour CronSim offers that hour's first pass again, which is in the past.
    return next((tick for tick in ticks if tick > after), None)
