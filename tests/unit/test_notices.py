"""A notice carries the fields of the spec that it speaks of, wherever it goes."""

import json
from dataclasses import asdict

import pytest
from pydantic import TypeAdapter

from app.api.problems import refusal
from app.errors import InvalidError, Notice, in_spec, quote, spec_field
from app.jobs.codec import decode, encode

NOTICE = Notice("code", f"🙂 Set {in_spec('control')}, or {spec_field('absent', 'missing')}.")


def mentions(notice):
    return [(each.name, each.value, notice.message[each.start : each.end]) for each in notice.fields]


def test_the_message_is_plain_and_the_fields_point_into_it():
    assert NOTICE.message == '🙂 Set "control" in the spec, or "absent": "missing".'
    assert mentions(NOTICE) == [
        ("control", None, '"control" in the spec'),
        ("absent", "missing", '"absent": "missing"'),
    ]
    assert NOTICE.reworded(lambda field, _: f"--{field.name}") == "🙂 Set --control, or --absent."


def over_http(notice):
    problem = json.loads(refusal(InvalidError(notice.code, notice.marked)).body)
    return Notice.from_json(problem | {"message": problem["detail"]})


@pytest.mark.parametrize(
    "trip",
    [
        lambda notice: InvalidError("other", f"In {quote('x')}: {notice.marked}").notice,
        lambda notice: decode(encode(notice, Notice), Notice),
        lambda notice: Notice.from_json(json.loads(json.dumps(asdict(notice)))),
        lambda notice: TypeAdapter(Notice).validate_json(TypeAdapter(Notice).dump_json(notice)),
        over_http,
    ],
    ids=["prefix", "codec", "database", "pydantic", "http"],
)
def test_the_fields_survive(trip):
    assert mentions(trip(NOTICE)) == mentions(NOTICE)


@pytest.mark.parametrize("text", ["control", 'Set "control" in the spec', spec_field("control")])
def test_users_text_is_never_a_field(text):
    assert Notice("code", f"Set {quote(text)}.").fields == []


def test_a_users_value_cannot_break_the_mark_or_the_json():
    notice = Notice("code", f"Use {spec_field('where', {'a' + chr(3): chr(0) + chr(0xD800)})}.")
    assert [each.value for each in over_http(notice).fields] == [{"a\x03": "\ufffd\ufffd"}]
    assert notice.message.isprintable()


def test_a_notice_of_an_earlier_release_has_no_fields():
    stored = {"code": "code", "message": 'Set "control".'}
    for notice in (Notice.from_json(stored), TypeAdapter(Notice).validate_python(stored)):
        assert (notice.marked, notice.fields) == ('Set "control".', [])
