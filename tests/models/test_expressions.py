import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib import InputError
from calib.models.expressions import parse

COLUMNS = {"x": np.array([2.0]), "Drift ratio [%]": np.array([3.0]), "kind": np.array(["Wall"], dtype=object)}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -4),
        ("2^3^2", 512),
        ("x^-1", 0.5),
        ("8 / x / 2 - 1 - 1", 0),
        ("`Drift ratio [%]` * x", 6),
        ("1 < x < 3 and not x == 3", 1),
        ("kind == 'wall' or x > 5", 1),
        ("max(x, 1, 5) + if(x > 1, 1, 0) + log(exp(1))", 7),
    ],
)
def test_values(text, value):
    assert parse(text)(COLUMNS) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "x[0]", "lambda: 1", "x = 1", "(x", "x y", "", "'a' + 1", "(" * 60 + "x" + ")" * 60],
)
def test_what_is_no_expression_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


_ARITHMETIC = st.recursive(
    st.sampled_from(["x", "1.5", "3.0"]),
    lambda inner: st.builds(
        lambda a, sign, b, form: form.format(f"{a} {sign} {b}"),
        inner,
        st.sampled_from("+-*"),
        inner,
        st.sampled_from(["{}", "({})", "-({})^2"]),
    ),
    max_leaves=8,
)


@given(_ARITHMETIC)
def test_arithmetic_agrees_with_python(text):
    assert parse(text)(COLUMNS) == pytest.approx(eval(text.replace("^", "**"), {"x": 2.0}))


_PIECES = st.sampled_from([*"x1.()+-*/^<>,`' e", "==", "and ", "not ", "log(", "if(", "'a'", "9e999"])


@pytest.mark.slow
@given(st.text(max_size=40) | st.lists(_PIECES, max_size=25).map("".join))
def test_fuzzed_expressions_give_numbers_or_a_message(text):
    try:
        expression = parse(text)
    except InputError as error:
        assert "expression" in str(error)
    else:
        assert expression(dict.fromkeys(expression.names, np.ones(2))).dtype == float
