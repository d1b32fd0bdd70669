"""Whatever is sent, the answer is a problem that says what to change."""

import pytest


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()


@pytest.mark.parametrize(
    ("body", "pointer", "words"),
    [
        (b'{"stepz": 1}', "/stepz", "did you mean 'steps'"),
        (b'{"children": [{"a/b~": 1}]}', "/children/0/a~1b~0", "the valid ones are seed"),
        (b'{"deaf_seconds": NaN}', "/deaf_seconds", "finite"),
        (b'{"deaf_seconds": 1e999}', "/deaf_seconds", "finite"),
        (b'{"steps": "3"}', "/steps", "integer"),
        (b'{"steps": true}', "/steps", "integer"),
        (b'{"steps": -1}', "/steps", "negative"),
        (b'{"seed": 99999999999999999999999}', "/seed", "less than"),
        (b'{"labels": {"a:b": "c"}}', "/labels/a:b", "pattern"),
        (b'{"deadline_seconds": 3601}', "/deadline_seconds", "3600 seconds"),
        (b'{"webhook": {"url": "ftp://a", "secret": "s"}}', "/webhook/url", "http"),
        (b'{"webhook": {"url": "https://a.invalid"}}', "/webhook/secret", "required"),
        (b'{"labels": {"a": "\\u0000"}}', "", "U+0000"),
        (b'{"labels": {"a": "\\ud800"}}', "", "not valid JSON"),
        (b"[]", "", "JSON object"),
        (b"", "", "not valid JSON"),
        (b"\xff\xfe", "", "not valid JSON"),
        pytest.param(b"[" * 100_000 + b"]" * 100_000, "", "nested too deeply", id="deep"),
        pytest.param(b"[" + b"[]," * 600_000 + b"0]", "", "500000 arrays", id="wide"),
    ],
)
def test_a_bad_body_is_a_422_with_a_pointer(probed, body, pointer, words):
    (error,) = problem(probed.post("/v1/probes", content=body), 422)["errors"]
    assert error["pointer"] == pointer
    assert words in error["detail"]


def test_json_is_read_under_any_content_type(probed):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    response = probed.post("/v1/probes", content=rb'{"labels": {"a": "\\u0000"}}', headers=form)
    assert response.json()["labels"] == {"a": "\\u0000"}


@pytest.mark.parametrize("route", ["probes", "datasets"])
@pytest.mark.parametrize("chunked", [False, True])
def test_a_large_body_is_a_413_that_names_the_limit(probed, route, chunked):
    chunks = [b" " * 100_000] * 21
    response = probed.post(f"/v1/{route}", content=iter(chunks) if chunked else b"".join(chunks))
    assert "2000000 bytes" in problem(response, 413)["detail"]


@pytest.mark.parametrize("query", ["limit=0", "cursor=x", "status=x", "kind=x", "label=x"])
def test_a_bad_query_names_its_parameter(probed, query):
    (error,) = problem(probed.get(f"/v1/jobs?{query}"), 422)["errors"]
    assert error["parameter"] == query.partition("=")[0]


def test_unknown_routes_and_methods_are_problems_too(probed):
    problem(probed.get("/v1/nothing"), 404)
    problem(probed.get("/v1/jobs/nothing"), 404)
    problem(probed.get("/v1/jobs/a%00"), 422)
    problem(probed.put("/v1/jobs"), 405)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.invalid"},
        {"Host": "127.0.0.1.rebound.invalid"},
        {"Origin": "https://page.invalid"},
        {"Origin": "null"},
    ],
)
def test_a_keyless_service_refuses_web_pages(probed, headers):
    problem(probed.post("/v1/probes", json={}, headers=headers), 403)
    problem(probed.get("/metrics", headers=headers), 403)


def test_its_own_page_may_call_it(probed):
    for host in ("localhost:1", "[::1]:1", "127.0.0.1"):
        assert probed.get("/v1/jobs", headers={"Host": host, "Origin": f"http://{host}"}).is_success
