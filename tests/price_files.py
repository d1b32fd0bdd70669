"""One price series, and the ways in which people save it."""

import csv
import io
from datetime import date, timedelta

import numpy as np
import xlsxwriter


def weekdays(count, start=date(2023, 11, 20)):
    days = (start + timedelta(n) for n in range(2 * count + 7))
    return [day for day in days if day.weekday() < 5][:count]


DAYS = weekdays(90)
PRICES = np.round(1000 * np.exp(np.random.default_rng(3).normal(0, 0.012, 90).cumsum()), 2)


def delimited(rows, separator=",", newline="\n", quoting=csv.QUOTE_MINIMAL):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=newline, quoting=quoting).writerows(rows)
    return out.getvalue()


def lines(template, header=None, days=DAYS, prices=PRICES):
    """A file whose rows follow `template`, with the date as `d` and the price as `p`."""
    rows = [template.format(d=d, p=float(p)) for d, p in zip(days, prices, strict=True)]
    return "\n".join(([header] if header else []) + rows).encode() + b"\n"


def workbook(sheets, corner=(0, 0), **settings):
    out = io.BytesIO()
    settings = {"in_memory": True, "default_date_format": "dd/mm/yyyy", **settings}
    with xlsxwriter.Workbook(out, settings) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for offset, row in enumerate(rows):
                sheet.write_row(corner[0] + offset, corner[1], row)
    return out.getvalue()
