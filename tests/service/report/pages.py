"""Fetching a report, and reading it as text."""

import re


def report(service, job, **query):
    response = service.get(f"/v1/jobs/{job['id']}/report", params=query)
    assert response.status_code == 200, response.text
    return response.text


def words(html):
    return " ".join(re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL).split())
